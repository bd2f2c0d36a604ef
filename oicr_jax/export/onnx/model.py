"""The whole graph, with the input, the output and the metadata of Ultralytics' end-to-end models."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import onnx_ir as ir
from jaxtyping import Array, Float, Int

from oicr_jax.base.errors import InputError
from oicr_jax.export.onnx.graph import Graph, integers
from oicr_jax.export.onnx.stretching import photo_span, stretched
from oicr_jax.export.onnx.translation import translate
from oicr_jax.inference.program import Program
from oicr_jax.ops.boxes import to_edges

ROWS = 300
INPUT_SIDE = 1024  # of the square that clients pad to: a photo of 4:3 then keeps the 768 rows that OWL-ViT reads

_COLUMNS = 6  # x1, y1, x2, y2, score, class
_IR_VERSION = 8  # the oldest that has our operators, so that older runtimes open the file
_LARGEST_FILE = (2 << 30) - (16 << 20)  # Protocol Buffers' limit, less room for the nodes


def serialised(program: Program, most: int, metadata: dict[str, str], int8: bool) -> bytes:
    """The file's content. A photo gets at most `most` detections, or with 0 as many as there are rows."""
    graph = Graph()

    # A larger batch would put the network in a loop, where TensorRT has no int8, and Ultralytics would ignore `imgsz`.
    images = graph.input(np.float32, (1, 3, "height", "width"), "images")
    planes = graph.op("Squeeze", images, integers([0]))
    down = photo_span(graph, planes, axis=1)
    across = photo_span(graph, planes, axis=2)
    picture = stretched(graph, planes, down, across, program.shape)

    side = max(program.shape)
    place = [down.start, across.start, down.size, across.size]
    kinds = [jax.ShapeDtypeStruct((3, side, side), np.float32), *(jax.ShapeDtypeStruct((), np.int32) for _ in place)]
    function = functools.partial(_rows, program, most)
    (rows,) = translate(graph, function, [program.weights, *kinds], [picture, *place], int8)
    finished = graph.finish([graph.output(rows, np.float32, (1, ROWS, _COLUMNS), "output0")])

    size = sum(value.const_value.nbytes for value in finished.initializers.values() if value.const_value is not None)
    if size > _LARGEST_FILE:
        raise InputError(f"the weights take {size >> 20:,} MiB, and one ONNX file holds under 2 GiB. Add --int8.")

    model = ir.Model(finished, ir_version=_IR_VERSION, producer_name="oicr-jax", metadata_props=metadata)
    return ir.to_proto(model).SerializeToString()


def metadata(classes: Sequence[str], threshold: float) -> dict[str, str]:
    """Ultralytics and the tools that follow it read each value as a Python literal."""
    values = {
        "task": "detect",
        "names": dict(enumerate(map(str, classes))),
        "imgsz": [INPUT_SIDE, INPUT_SIDE],
        "stride": 32,
        "batch": 1,
        "channels": 3,
        "end2end": True,
        "args": {"dynamic": False, "nms": True},  # so a client keeps to `imgsz`
        "score_threshold": float(threshold),
    }
    return {key: str(value) for key, value in values.items()}


def _rows(
    program: Program, most: int, weights: Any, picture: Float[Array, "3 S S"], *place: Int[Array, ""]
) -> Float[Array, "1 rows 6"]:
    """The best detections first, in the image's pixels, and then rows of zeros. `place` is the photo's in the image."""
    top, left, height, width = jnp.array(place, jnp.float32)
    kept = program.detect(weights, picture.transpose(1, 2, 0), jnp.array([height, width]))

    count = min(most or ROWS, ROWS, len(kept.scores))
    scores, best = jax.lax.top_k(kept.scores, count)
    boxes = to_edges(kept.boxes[best]) + jnp.array([left, top, left, top])
    rows = jnp.column_stack([boxes, scores, kept.labels[best].astype(jnp.float32)])

    rows = jnp.where(scores[:, None] > 0, rows, 0)
    return jnp.concatenate([rows, jnp.zeros((ROWS - count, _COLUMNS))])[None]
