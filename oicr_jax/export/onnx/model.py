"""The whole graph, with the input, the output and the metadata of Ultralytics' end-to-end models."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import onnx_ir as ir
from jaxtyping import Array, Float

from oicr_jax.base.errors import InputError
from oicr_jax.export.onnx.graph import Graph, integers
from oicr_jax.export.onnx.translation import translate
from oicr_jax.inference.program import Program
from oicr_jax.ops.boxes import to_edges

ROWS = 300  # for each photo
_COLUMNS = 6  # x1, y1, x2, y2, score, class
_IR_VERSION = 8  # the oldest that has our operators, so that older runtimes open the file
_PILLOW_BICUBIC = {"mode": "cubic", "cubic_coeff_a": -0.5, "antialias": 1, "exclude_outside": 1}
_LARGEST_FILE = (2 << 30) - (16 << 20)  # Protocol Buffers' limit, less room for the nodes


def serialised(program: Program, most: int, metadata: dict[str, str], int8: bool) -> bytes:
    """The file's content. A photo gets at most `most` detections, or with 0 as many as there are rows."""
    graph = Graph()
    images = graph.input(np.float32, ("batch", 3, "height", "width"), "images")

    # The photos take turns, so a batch needs no more memory than one photo and does not change its result.
    body = _one_photo(Graph(graph), program, most, int8)
    rows = graph.op("Scan", images, body=body, num_scan_inputs=1)
    output = graph.output(rows, np.float32, ("batch", ROWS, _COLUMNS), "output0")

    size = sum(value.const_value.nbytes for value in body.initializers.values() if value.const_value is not None)
    if size > _LARGEST_FILE:
        raise InputError(f"the weights take {size >> 20:,} MiB, and one ONNX file holds under 2 GiB. Add --int8.")

    model = ir.Model(graph.finish([output]), ir_version=_IR_VERSION, producer_name="oicr-jax", metadata_props=metadata)
    return ir.to_proto(model).SerializeToString()


def metadata(classes: Sequence[str], side: int, threshold: float) -> dict[str, str]:
    """Ultralytics and the tools that follow it read each value as a Python literal."""
    values = {
        "task": "detect",
        "names": dict(enumerate(map(str, classes))),
        "imgsz": [side, side],
        "stride": 1,  # any size will do, so a client need not pad
        "batch": 1,
        "channels": 3,
        "end2end": True,
        "args": {"dynamic": True, "nms": True},
        "score_threshold": float(threshold),
    }
    return {key: str(value) for key, value in values.items()}


def _one_photo(graph: Graph, program: Program, most: int, int8: bool) -> ir.Graph:
    side = program.side
    image = graph.input(np.float32, (3, "height", "width"))

    batch_of_one = graph.op("Unsqueeze", image, integers([0]))
    square = _stretched(graph, batch_of_one, side)
    size = graph.cast(graph.op("Shape", image, start=1), np.float32)

    arguments = (program.weights, _float32(1, 3, side, side), _float32(2))
    (rows,) = translate(graph, functools.partial(_rows, program, most), arguments, [square, size], int8)
    return graph.finish([graph.output(rows, np.float32, (ROWS, _COLUMNS))])


def _stretched(graph: Graph, images: ir.Value, side: int) -> ir.Value:
    """As Pillow does for all but tall photos: across and then down, with whole levels from 0 to 255 after each."""
    darkest, half, brightest = (np.array(level, np.float32) for level in (0, 0.5, 255))
    leading = graph.op("Shape", images, end=3)
    across = graph.op("Concat", leading, integers([side]), axis=0)

    levels = graph.op("Mul", images, brightest)
    for sizes in (across, integers([1, 3, side, side])):
        levels = graph.op("Resize", levels, None, None, sizes, **_PILLOW_BICUBIC)
        levels = graph.op("Floor", graph.op("Add", levels, half))
        levels = graph.op("Clip", levels, darkest, brightest)
    return levels


def _rows(
    program: Program, most: int, weights: Any, square: Float[Array, "1 3 S S"], size: Float[Array, "2"]
) -> Float[Array, "rows 6"]:
    """The best detections first, in the pixels of an image of that height and width, and then rows of zeros."""
    kept = program.detect(weights, square[0].astype(jnp.uint8).transpose(1, 2, 0), size)

    count = min(most or ROWS, ROWS, len(kept.scores))
    scores, best = jax.lax.top_k(kept.scores, count)
    boxes = to_edges(kept.boxes[best])
    rows = jnp.column_stack([boxes, scores, kept.labels[best].astype(jnp.float32)])

    rows = jnp.where(scores[:, None] > 0, rows, 0)
    return jnp.concatenate([rows, jnp.zeros((ROWS - count, _COLUMNS))])


def _float32(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float32)
