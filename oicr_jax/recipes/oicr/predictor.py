"""The paper's detection: each proposal's scores, averaged over scales and flips, then NMS."""

import functools
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Array

from oicr_jax.base.runtime import compiler_options, return_freed_memory
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.data.proposals.search import search_query
from oicr_jax.data.shapes import Size, coarse_rows, padded_shape, plan_rows, plan_shapes, row_choices
from oicr_jax.data.views import Frame, Source, pad_rows
from oicr_jax.inference.postprocess import Scored, head_scores, mean_deltas
from oicr_jax.inference.scorers import BoxScorer
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.ops.boxes import decode_boxes


class OicrPredictor(BoxScorer):
    def __init__(self, checkpoint: Checkpoint, blueprint: Blueprint, source: Source) -> None:
        super().__init__([checkpoint])
        self.blueprint = blueprint
        self.source = source
        self.score_view = jax.jit(self._score_view, compiler_options=compiler_options(self.config.deterministic))
        self.weights_on = functools.cache(lambda device: jax.device_put(checkpoint.weights, device))
        self._shapes: list[Size] = []
        self._rows: list[int] = []

    def plan(self, examples: Sequence[Example]) -> None:
        """Chooses few and tight padded shapes for a dataset. Without a plan they come from a coarse grid."""
        most = self.config.train.max_shapes
        counts = (len(example.proposals()) or self.config.proposals.max_count for example in examples)
        self._rows = plan_rows(counts, row_choices(jax.default_backend(), most))

        sizes = (frame.size for e in examples for frame in self.source.frames((e.height, e.width), self.config.test))
        self._shapes = plan_shapes(sizes, most // len(self._rows))

    def candidates(self, query: Query) -> np.ndarray:
        return search_query(query, self.config.proposals) if query.proposals is None else query.proposals

    def score(self, query: Query, boxes: np.ndarray, device: jax.Device | None) -> Scored:
        queued = [*self._queue_views(query, boxes, device)]

        # Only now wait for an accelerator, which has had every view queued.
        views = []
        for frame, result in queued:
            scored = jax.tree.map(lambda x: np.asarray(x)[: len(boxes)], result)
            if scored.boxes is not None:
                scored = scored._replace(boxes=frame.to_photo(scored.boxes))
            views.append(scored)
        return jax.tree.map(lambda *parts: sum(parts) / np.float32(len(parts)), *views)

    def _queue_views(
        self, query: Query, proposals: np.ndarray, device: jax.Device | None
    ) -> Iterator[tuple[Frame, Scored]]:
        rows = next((rows for rows in self._rows if rows >= len(proposals)), coarse_rows(len(proposals)))
        is_cpu = (device.platform if device else jax.default_backend()) == "cpu"
        flips = (False, True) if self.config.test.flip else (False,)

        for plain in self.source.frames(query.picture.size, self.config.test):
            loaded = self.source.load_query(query, proposals, plain, device)
            for flipped in flips:
                frame = plain._replace(flipped=flipped)
                boxes = frame.to_view(proposals)
                kept, groups = self.source.groups(boxes)
                view = self.source.view(loaded, frame, boxes, kept, padded_shape(frame.size, self._shapes), rows)

                result = self.score_view(self.weights_on(device), view, pad_rows(groups, rows), pad_rows(boxes, rows))
                return_freed_memory(id(self), view.inputs.shape)
                if is_cpu:
                    jax.block_until_ready(result)  # there each queued view would hold its own scratch memory
                yield frame, result

    def _score_view(self, weights: Weights, view: Sequence[Array], groups: Array, boxes: Array) -> Scored:
        """The view holds each group of equal proposals once; `groups` hands the results back to all."""
        outputs = self.blueprint.bind(weights)(*view)
        scores = {name: head[groups] for name, head in head_scores(outputs, self.config.test).items()}

        deltas = mean_deltas(outputs)
        corrected = None if deltas is None else decode_boxes(boxes[:, None], deltas[groups])
        return Scored(scores, corrected)
