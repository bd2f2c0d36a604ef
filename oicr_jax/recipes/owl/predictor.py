"""Brings photos to the functions of detect.py: in batches, or step by step as a member of an ensemble."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.base.runtime import compiler_options
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten
from oicr_jax.data.picture import Query
from oicr_jax.data.shapes import coarse_rows
from oicr_jax.data.views import pad_rows
from oicr_jax.features.grids import half_precision
from oicr_jax.inference.batches import BatchedPredictor, Prepared, for_each_photo
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.predictor import BoxScorer, Found, Scored, detect_together
from oicr_jax.inference.program import Program
from oicr_jax.inference.traces import traced_once
from oicr_jax.models.backbones.dinov2 import Patches, embed_patches
from oicr_jax.models.backbones.owlvit import Canvas, find_with_early_grid
from oicr_jax.models.weights import Weights
from oicr_jax.ops.boxes import box_iou
from oicr_jax.recipes.owl import detect, network
from oicr_jax.recipes.owl.detect import Verdict
from oicr_jax.recipes.owl.pairs import Pairs
from oicr_jax.recipes.owl.program import whole_program
from oicr_jax.recipes.owl.source import Features, OwlSource
from oicr_jax.recipes.owl.towers import early_cells


class OwlPredictor(BatchedPredictor, BoxScorer):
    box_source = "OWL-ViT"
    is_quick_on_training_photos = True

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__([checkpoint])
        config = self.config
        self.reads_at = config.model.owl.side
        self.has_names_head = config.test.head != "names"
        self.boxed_photos = config.data.boxed_photos
        self.uses_grid = config.test.head == "full"
        self.uses_early = config.test.head == "fast"

        self.source = OwlSource(config.model, checkpoint.weights)
        self.blueprint = network.blueprint(config, len(self.classes), with_towers=False)
        weights = {name: checkpoint.weights[name] for name in self.blueprint.shapes}
        self.weights_on = functools.cache(lambda device: jax.device_put(weights, device))
        self._readers = itertools.cycle(jax.local_devices())
        self._keeps_traces = False

        # Three programs, so that features from the cache and from pixels go through the same last one.
        jit = functools.partial(jax.jit, compiler_options=compiler_options(config.deterministic))
        self.find_batch = jit(for_each_photo(self._find_candidates))
        self.embed_batch = jit(for_each_photo(self._embed_patches))
        self.detect_batch = jit(self._detect_batch, static_argnums=0)

        self._score = jit(self._score_photo)
        self._finish = jit(self._finish_photo)

    def cache_traces(self) -> None:
        self._keeps_traces = True

    def program(self) -> Program:
        heads = {name: self.members[0].weights[name] for name in self.blueprint.shapes}
        return whole_program(self.config, self.source.towers, self.blueprint, heads)

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        if query.proposals is not None:
            return detect_together([self], query, device, with_heads)
        return super().detect(query, device, with_heads)

    def prepare(self, query: Query) -> Prepared:
        """A new photo's pixels go to the device with its batch. A dataset's features come from the cache."""
        size = np.array(query.picture.size, np.float32)
        if query.example is not None:
            return Prepared((self._features(query, next(self._readers)), size))

        towers = self.source.towers
        canvas = towers.owl.canvas(query.picture.pixels)
        patches = towers.dino.patches(self.source.grids.pixels(canvas)) if self.uses_grid else None
        return Prepared(((canvas, patches, None), size))

    def run_batch(self, batch: Prepared, device: jax.Device, with_heads: bool) -> dict[str, Any]:
        (candidates, grid, early), size = jax.device_put(batch.arrays, device)
        if isinstance(candidates, Canvas):
            candidates, _, early = self.find_batch(self.source.towers.owl.weights_on(device), candidates)
        if isinstance(grid, Patches):
            grid = self.embed_batch(self.source.towers.dino.weights_on(device), grid)
        return self.detect_batch(with_heads, self.weights_on(device), Features(candidates, grid, early), size)

    def load(self, query: Query, device: jax.Device | None) -> tuple[Query, Verdict]:
        features = self._features(query, device)
        size = np.array(query.picture.size, np.float32)
        return query, jax.device_get(self._score(self.weights_on(device), features, size))

    def candidates(self, loaded: tuple[Query, Verdict], device: jax.Device | None) -> np.ndarray:
        query, verdict = loaded
        return np.asarray(verdict.boxes) if query.proposals is None else query.proposals

    def score(self, loaded: tuple[Query, Verdict], boxes: np.ndarray, room: int, device: jax.Device | None) -> Scored:
        """OWL-ViT can score only its own boxes. Another gets the scores of the nearest, times their IoU."""
        _, verdict = loaded
        scores: dict[str, Any] = verdict.scores
        if not np.array_equal(boxes, verdict.boxes):
            padded = jnp.asarray(pad_rows(boxes, coarse_rows(len(boxes))))
            iou = np.asarray(box_iou(padded, verdict.boxes))[: len(boxes)]
            scores = {head: own[iou.argmax(axis=1)] * iou.max(axis=1, keepdims=True) for head, own in scores.items()}

        thresholds = self.members[0].weights.get(f"measured/{self.config.test.head}/thresholds")
        return Scored(scores, thresholds=thresholds)

    def postprocess(self, loaded: tuple[Query, Verdict], scored: Scored, device: jax.Device | None) -> Any:
        _, verdict = loaded
        assert scored.boxes is not None
        boxes = scored.boxes.mean(axis=1)  # they differ among the classes only beside another recipe's detector
        verdict = Verdict({FINAL: scored.scores[FINAL]}, boxes, verdict.looks)
        return self._finish(self.weights_on(device), verdict, scored.thresholds)

    def _features(self, query: Query, device: jax.Device | None) -> Features:
        return self.source.query_features(query, device, self.uses_grid, self.uses_early)

    def _find_candidates(self, weights: Weights, canvas: Canvas) -> Features:
        """Computed and rounded as they are for the cache."""
        sizes = self.source.towers.owl.sizes
        found, early = find_with_early_grid(sizes, weights, canvas, early_cells(self.config.model))
        found = found._replace(embeddings=found.embeddings.astype(jnp.float16), tokens=None)
        return Features(found, early=half_precision(early) if self.uses_early and early is not None else None)

    def _embed_patches(self, weights: Weights, patches: Patches) -> Array:
        cells = self.config.model.cells
        tokens = embed_patches(self.source.towers.dino.sizes, weights, patches)
        return half_precision(tokens[: cells**2].reshape(cells, cells, -1))

    def _detect_batch(self, with_heads: bool, weights: Weights, batch: Features, sizes: Array) -> dict[str, Pairs]:
        def of_photo(weights: Weights, features: Features, size: Array) -> dict[str, Pairs]:
            return detect.detect(self.blueprint.bind(weights), features, size, self.config, with_heads)

        of_batch: Callable[..., dict[str, Pairs]] = for_each_photo(of_photo)
        if self._keeps_traces and not with_heads:
            final = traced_once(lambda *inputs: of_batch(*inputs)[FINAL], flatten(self.config))
            return {FINAL: Pairs(*final(weights, batch, sizes))}
        return of_batch(weights, batch, sizes)

    def _score_photo(self, weights: Weights, features: Features, size: Array) -> Verdict:
        return detect.score(self.blueprint.bind(weights), features, size, self.config, self.config.test.head)

    def _finish_photo(self, weights: Weights, verdict: Verdict, thresholds: Array | None) -> Pairs:
        """With an ensemble's mean thresholds in place of its own."""
        head = self.config.test.head
        bound = self.blueprint.bind(weights | {f"measured/{head}/thresholds": thresholds})
        return detect.finish(verdict, detect.calibration_of(bound, head), self.config.test)
