"""Brings photos to the functions of detect.py: in batches, or step by step as a member of an ensemble."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.base.runtime import compiler_options
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten
from oicr_jax.data import photos
from oicr_jax.data.picture import Query
from oicr_jax.data.proposals.search import adds_search, search_query
from oicr_jax.data.shapes import coarse_rows
from oicr_jax.data.views import Frame, pad_rows
from oicr_jax.features.grids import half_precision
from oicr_jax.inference.batches import BatchedPredictor, Prepared, for_each_photo
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.postprocess import NmsResult
from oicr_jax.inference.predictor import BoxScorer, Scored
from oicr_jax.inference.traces import traced_once
from oicr_jax.models.backbones.dinov2 import Dinov2, Patches, embed_patches
from oicr_jax.models.weights import Weights, under
from oicr_jax.ops.boxes import rescale_boxes
from oicr_jax.recipes.patches import detect, networks
from oicr_jax.recipes.patches.detect import Boxes, Features, Photo
from oicr_jax.recipes.patches.outlines import OutlinedGrids
from oicr_jax.recipes.patches.superpixels import find_regions

_DECODING_HEADROOM = 2  # a large JPEG is decoded at no less than this many times the largest scale
_ADVICE = "Selective Search takes most of the time. --fast does without it, at a small cost in accuracy."
_NO_BOXES = np.zeros((0, 4), np.float32)


class PatchPredictor(BatchedPredictor, BoxScorer):
    is_quick_on_training_photos = True

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__([checkpoint])
        config = self.config
        self.blueprint = networks.blueprint(config.model, len(self.classes))
        self.source = OutlinedGrids.of(config, checkpoint.weights)
        self.weights_on = functools.cache(lambda device: jax.device_put(checkpoint.weights, device))

        self._merges = config.proposals.method == "superpixels"
        if self._merges:
            self.box_source = "superpixels"
        if self._merges and config.test.scale_side == "longest":
            self.reads_at = _DECODING_HEADROOM * max(config.test.scales)
        if adds_search(config):
            self.room = 2  # both sources find the plainest object, and would crowd the others out
            self.box_source = "superpixels and Selective Search"
            self.advice = _ADVICE

        # The backbone is a program of its own, as only it depends on the number of patches.
        jit = functools.partial(jax.jit, compiler_options=compiler_options(config.deterministic))
        self.embed_batch = jit(self._embed_batch, static_argnums=0)
        self.detect_batch = jit(self._detect_batch, static_argnums=(0, 1))
        self._keeps_traces = False

        self._find_candidates = jit(lambda photo: detect.find_candidates(photo, config, self.source.backbone.stride))
        self._score = jit(self._score_boxes, static_argnums=3)
        self._postprocess = jit(functools.partial(detect.postprocess, config=config, room=self.room))

    def cache_traces(self) -> None:
        self._keeps_traces = True

    def prepare(self, query: Query) -> Prepared:
        """A new photo's pixels go to the device with its batch. A dataset's features come from the cache."""
        frames = self._frames(query)
        backbone = self.source.backbone
        if query.example is None and isinstance(backbone, Dinov2):
            inputs = [backbone.patches(photos.resize(query.picture.pixels, *frame.size)) for frame in frames]
        else:
            inputs = self._grids(query, device=None)

        sides = tuple(max(frame.size) // backbone.stride for frame in frames)
        return Prepared(self._photo(query, inputs, self._given(query)), static=(sides, self._merges_for(query)))

    def run_batch(self, batch: Prepared, device: jax.Device, with_heads: bool) -> dict[str, NmsResult]:
        static: Any = batch.static
        sides, merges = static
        weights = self.weights_on(device)
        photo = jax.device_put(batch.arrays, device)

        scales = []
        for side, (grid, extent) in zip(sides, photo.scales, strict=True):
            if isinstance(grid, Patches):
                grid = self.embed_batch(side, under("backbone", weights), grid, extent)
            scales.append(Features(grid, extent))
        return self.detect_batch(merges, with_heads, weights, photo._replace(scales=tuple(scales)))

    def load(self, query: Query, device: jax.Device | None) -> tuple[Query, Photo]:
        return query, self._photo(query, self._grids(query, device), _padded(_NO_BOXES, 0))

    def candidates(self, loaded: tuple[Query, Photo], device: jax.Device | None) -> np.ndarray:
        query, photo = loaded
        found = self._given(query)
        if self._merges_for(query):
            found = jax.device_get(self._find_candidates(jax.device_put(photo._replace(given=found), device)))
        return found.boxes[found.valid]

    def score(self, loaded: tuple[Query, Photo], boxes: np.ndarray, room: int, device: jax.Device | None) -> Scored:
        _, photo = loaded
        scored = self._score(self.weights_on(device), photo, _padded(boxes, coarse_rows(len(boxes))), room)
        scores, corrected = jax.tree.map(lambda x: np.asarray(x)[: len(boxes)], (scored.scores, scored.boxes))
        return Scored(scores, corrected, np.asarray(scored.thresholds), scored.extras)

    def postprocess(self, loaded: tuple[Query, Photo], scored: Scored, device: jax.Device | None) -> NmsResult:
        _, photo = loaded
        scores = scored.scores[FINAL]
        rows = coarse_rows(len(scores))
        assert scored.boxes is not None
        padded = scored._replace(scores={FINAL: pad_rows(scores, rows)}, boxes=pad_rows(scored.boxes, rows))
        return self._postprocess(photo, padded, np.arange(rows) < len(scores))

    def _merges_for(self, query: Query) -> bool:
        return self._merges and query.proposals is None

    def _frames(self, query: Query) -> list[Frame]:
        return self.source.frames(query.picture.size, self.config.test)

    def _grids(self, query: Query, device: jax.Device | None) -> list[Any]:
        grids = [self.source.load_query(query, _NO_BOXES, frame, device) for frame in self._frames(query)]
        return [self.source.squared(grid)[0] for grid in grids]

    def _photo(self, query: Query, inputs: list[Any], given: Boxes) -> Photo:
        stride = self.source.backbone.stride
        extents = [(frame.size[0] // stride, frame.size[1] // stride) for frame in self._frames(query)]
        scales = [Features(own, np.array(extent, np.int32)) for own, extent in zip(inputs, extents, strict=True)]
        regions = find_regions(query.picture.pixels, extents[0])
        return Photo(np.array(query.picture.size, np.float32), tuple(scales), regions, given)

    def _given(self, query: Query) -> Boxes:
        if query.proposals is not None:
            return _padded(query.proposals, coarse_rows(len(query.proposals)))
        if self._merges and not adds_search(self.config):
            return _padded(_NO_BOXES, 0)

        pixels, size = query.picture
        boxes = rescale_boxes(search_query(query, self.config.proposals), from_size=pixels.shape, to_size=size)
        return _padded(boxes, self.config.proposals.max_count)

    def _embed_batch(self, side: int, weights: Weights, patches: Patches, extents: Array) -> Array:
        backbone: Any = self.source.backbone

        def embed(weights: Weights, patches: Patches, extent: Array) -> Array:
            tokens = embed_patches(backbone.sizes, weights, patches)
            y, x = jnp.indices((side, side))
            on_photo = (y < extent[0]) & (x < extent[1])
            return jnp.where(on_photo[..., None], tokens[y * extent[1] + x], 0)

        return half_precision(for_each_photo(embed)(weights, patches, extents))

    def _detect_batch(self, merges: bool, with_heads: bool, weights: Weights, batch: Photo) -> dict[str, NmsResult]:
        def of_photo(weights: Weights, photo: Photo) -> dict[str, NmsResult]:
            return detect.detect(self.blueprint.bind(weights), photo, self.config, merges, self.room, with_heads)

        of_batch: Callable[..., dict[str, NmsResult]] = for_each_photo(of_photo)
        if self._keeps_traces and not with_heads:
            final = traced_once(lambda *inputs: of_batch(*inputs)[FINAL], [flatten(self.config), merges])
            return {FINAL: NmsResult(*final(weights, batch))}
        return of_batch(weights, batch)

    def _score_boxes(self, weights: Weights, photo: Photo, boxes: Boxes, room: int) -> Scored:
        return detect.score(self.blueprint.bind(weights), photo, boxes, self.config.test, room)


def _padded(boxes: np.ndarray, rows: int) -> Boxes:
    return Boxes(pad_rows(boxes.astype(np.float32), rows), np.arange(rows) < len(boxes))
