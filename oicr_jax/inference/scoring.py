"""One checkpoint's scores for a photo's proposals, averaged over scales and flips."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from oicr_jax.base.runtime import compiler_options, return_freed_memory
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Example
from oicr_jax.data.shapes import Size, padded_shape, plan_rows, plan_shapes, row_choices
from oicr_jax.data.views import AnyArray, Frame, pad_rows
from oicr_jax.features import source_for
from oicr_jax.inference.detections import FINAL
from oicr_jax.models.network import Blueprint
from oicr_jax.models.weights import Weights
from oicr_jax.ops.boxes import decode_boxes


class Scored(NamedTuple):
    scores: dict[str, Float[AnyArray, "R C"]]  # by head, and under FINAL the detector's own
    boxes: Float[AnyArray, "R C 4"] | None  # where the network regresses them
    maps: AnyArray = None  # the patch maps of the first view, where the network has them


class Scorer:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.config, self.classes = checkpoint.config, checkpoint.classes
        self.blueprint = Blueprint(self.config.model, len(self.classes))
        self.score_view = jax.jit(self.score_boxes, compiler_options=compiler_options(self.config.deterministic))
        self.weights_on = functools.cache(lambda device: jax.device_put(checkpoint.weights, device))
        self._shapes: list[Size] = []
        self._rows: list[int] = []
        self.source = source_for(self.blueprint, checkpoint.weights, self.config.proposals)

    def plan(self, examples: Sequence[Example]) -> None:
        """Chooses few and tight padded shapes for a dataset. Without a plan they come from a coarse grid."""
        sizes = (frame.size for e in examples for frame in self.source.frames((e.height, e.width), self.config.test))
        most = self.config.train.max_shapes
        counts = (len(example.proposals()) or self.config.proposals.max_count for example in examples)
        self._rows = plan_rows(counts, row_choices(jax.default_backend(), most))
        self._shapes = plan_shapes(sizes, most // len(self._rows))

    def __call__(
        self,
        photo: Example | np.ndarray,
        proposals: np.ndarray,
        device: jax.Device | None = None,
        first_loaded: np.ndarray | None = None,
    ) -> Scored:
        """`first_loaded` is what the source loads for the first scale, if that is at hand."""
        frames, source = self.source.frames(size_of(photo), self.config.test), self.source
        rows = next((rows for rows in self._rows if rows >= len(proposals)), coarse_rows(len(proposals)))
        pending: list[tuple[Frame, Scored]] = []
        for plain in frames:
            loaded = source.load(photo, proposals, plain, device) if pending or first_loaded is None else first_loaded
            for frame in (plain, plain._replace(flipped=True))[: 1 + self.config.test.flip]:
                boxes = frame.to_view(proposals)
                kept, groups = source.groups(boxes)
                view = source.view(loaded, frame, boxes, kept, padded_shape(frame.size, self._shapes), rows)
                result = self.score_view(self.weights_on(device), view, pad_rows(groups, rows), pad_rows(boxes, rows))
                return_freed_memory(id(self), view.inputs.shape)
                if (device.platform if device else jax.default_backend()) == "cpu":
                    jax.block_until_ready(result)  # there each queued view would hold its own scratch memory
                pending.append((frame, result))

        # Only now wait for an accelerator, which has had every view queued.
        views = [
            (frame, jax.tree.map(lambda x: np.asarray(x)[: len(proposals)], y._replace(maps=None)))
            for frame, y in pending
        ]
        regressed = [y._replace(boxes=None if y.boxes is None else frame.to_photo(y.boxes)) for frame, y in views]
        mean = jax.tree.map(lambda *parts: sum(parts) / np.float32(len(parts)), *regressed)
        return mean._replace(maps=pending[0][1].maps)

    def score_boxes(self, weights: Weights, view: Sequence[Array], groups: Array, boxes: Array) -> Scored:
        """The view holds each group of equal proposals once; `groups` hands the results back to all."""
        outputs = self.blueprint.bind(weights)(*view)
        scores = {head.name: head.scores for head in outputs.classifiers}
        if outputs.midn is not None:
            scores["midn"] = outputs.midn
        scores[FINAL] = jnp.mean(jnp.stack([head.scores for head in outputs.classifiers] or [scores["midn"]]), axis=0)
        if (share := self.config.test.fast_rcnn_share) and "fast_rcnn" in scores and outputs.classifiers[:-1]:
            refined = jnp.mean(jnp.stack([head.scores for head in outputs.classifiers[:-1]]), axis=0)
            scores[FINAL] = share * scores["fast_rcnn"] + (1 - share) * refined
        if self.config.test.midn_power and outputs.classifiers and outputs.midn is not None:
            scores[FINAL] *= outputs.midn**self.config.test.midn_power
        deltas = [head.deltas for head in outputs.classifiers if head.deltas is not None]
        regressed = decode_boxes(boxes[:, None], jnp.mean(jnp.stack(deltas), axis=0)[groups]) if deltas else None
        return Scored({name: head[groups] for name, head in scores.items()}, regressed, outputs.maps)


def size_of(photo: Example | np.ndarray) -> Size:
    return (photo.height, photo.width) if isinstance(photo, Example) else (photo.shape[0], photo.shape[1])


def coarse_rows(count: int) -> int:
    return max(1 << (count - 1).bit_length(), 256)
