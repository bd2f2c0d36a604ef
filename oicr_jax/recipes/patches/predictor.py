"""Brings batches of photos to the functions of detect.py."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data import photos
from oicr_jax.data.picture import Query
from oicr_jax.data.proposals.search import adds_search, search_query
from oicr_jax.data.views import Frame
from oicr_jax.features.grids import half_precision
from oicr_jax.inference.batches import BatchedPredictor, PaddedBoxes, Prepared, for_each_photo
from oicr_jax.models.backbones.dinov2 import Dinov2, Patches, embed_patches
from oicr_jax.models.weights import Weights, under
from oicr_jax.ops.boxes import rescale_boxes
from oicr_jax.ops.pairs import Pairs
from oicr_jax.recipes.patches import detect, networks
from oicr_jax.recipes.patches.detect import Features, Photo
from oicr_jax.recipes.patches.outlines import OutlinedGrids
from oicr_jax.recipes.patches.superpixels import find_regions

_DECODING_HEADROOM = 2  # a large JPEG is decoded at no less than this many times the largest scale
_ADVICE = "Selective Search takes most of the time. --fast does without it, at a small cost in accuracy."
_NO_BOXES = np.zeros((0, 4), np.float32)


class PatchPredictor(BatchedPredictor):
    is_quick_on_training_photos = True

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__(checkpoint, checkpoint.weights)
        config = self.config
        self.blueprint = networks.blueprint(config.model, len(self.classes))
        self.source = OutlinedGrids.of(config, checkpoint.weights)
        self._embed_batch = self.jit(self._embed_each, static_argnums=0)

        self._room = 1
        self._merges = config.proposals.method == "superpixels"
        if self._merges:
            self.box_source = "superpixels"
        if self._merges and config.test.scale_side == "longest":
            self.reads_at = _DECODING_HEADROOM * max(config.test.scales)
        if adds_search(config):
            self._room = 2  # both sources find the plainest object, and would crowd the others out
            self.box_source = "superpixels and Selective Search"
            self.advice = _ADVICE

    def prepare(self, query: Query) -> Prepared:
        """A new photo's pixels go to the device with its batch. A dataset's features come from the cache."""
        frames = self._frames(query)
        backbone = self.source.backbone
        if query.example is None and isinstance(backbone, Dinov2):
            inputs = [backbone.patches(photos.resize(query.picture.pixels, *frame.size)) for frame in frames]
        else:
            inputs = self._grids(query)

        sides = tuple(max(frame.size) // backbone.stride for frame in frames)
        merges = self._merges and query.proposals is None
        return Prepared(self._photo(query, inputs, self._given(query)), static=(sides, merges))

    def embed(self, batch: Photo, static: tuple[tuple[int, ...], bool], device: jax.Device) -> tuple[Photo, bool]:
        sides, merges = static
        scales = []
        for side, (grid, extent) in zip(sides, batch.scales, strict=True):
            if isinstance(grid, Patches):
                grid = self._embed_batch(side, under("backbone", self.weights_on(device)), grid, extent)
            scales.append(Features(grid, extent))
        return batch._replace(scales=tuple(scales)), merges

    def detect_photo(self, weights: Weights, photo: Photo, static: bool, with_heads: bool) -> dict[str, Pairs]:
        return detect.detect(self.blueprint.bind(weights), photo, self.config, static, self._room, with_heads)

    def _frames(self, query: Query) -> list[Frame]:
        return self.source.frames(query.picture.size, self.config.test)

    def _grids(self, query: Query) -> list[Any]:
        grids = [self.source.load_query(query, _NO_BOXES, frame) for frame in self._frames(query)]
        return [self.source.squared(grid)[0] for grid in grids]

    def _photo(self, query: Query, inputs: list[Any], given: PaddedBoxes) -> Photo:
        stride = self.source.backbone.stride
        extents = [(frame.size[0] // stride, frame.size[1] // stride) for frame in self._frames(query)]
        scales = [Features(own, np.array(extent, np.int32)) for own, extent in zip(inputs, extents, strict=True)]
        regions = find_regions(query.picture.pixels, extents[0])
        return Photo(np.array(query.picture.size, np.float32), tuple(scales), regions, given)

    def _given(self, query: Query) -> PaddedBoxes:
        if query.proposals is not None:
            return PaddedBoxes.of(query.proposals)
        if self._merges and not adds_search(self.config):
            return PaddedBoxes.of(_NO_BOXES, rows=0)

        pixels, size, _ = query.picture
        boxes = rescale_boxes(search_query(query, self.config.proposals), from_size=pixels.shape, to_size=size)
        return PaddedBoxes.of(boxes, self.config.proposals.max_count)

    def _embed_each(self, side: int, weights: Weights, patches: Patches, extents: Array) -> Array:
        backbone: Any = self.source.backbone

        def embed(weights: Weights, patches: Patches, extent: Array) -> Array:
            tokens = embed_patches(backbone.sizes, weights, patches)
            y, x = jnp.indices((side, side))
            on_photo = (y < extent[0]) & (x < extent[1])
            return jnp.where(on_photo[..., None], tokens[y * extent[1] + x], 0)

        return half_precision(for_each_photo(embed)(weights, patches, extents))
