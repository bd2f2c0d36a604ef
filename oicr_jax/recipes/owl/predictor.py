"""Brings batches of photos to the functions of detect.py."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.picture import Query
from oicr_jax.features.grids import half_precision
from oicr_jax.inference.batches import BatchedPredictor, PaddedBoxes, Prepared, for_each_photo
from oicr_jax.inference.program import Program
from oicr_jax.models.backbones.dinov2 import Patches, embed_patches
from oicr_jax.models.backbones.owlvit import Canvas, find_with_early_grid
from oicr_jax.models.weights import Weights
from oicr_jax.ops.pairs import Pairs
from oicr_jax.recipes.owl import detect, network
from oicr_jax.recipes.owl.program import whole_program
from oicr_jax.recipes.owl.source import Features, OwlSource
from oicr_jax.recipes.owl.towers import early_cells


class Photo(NamedTuple):
    features: Any  # `Features`. Until `embed` has run, a new photo has the towers' inputs in their places
    size: Any  # its height and width in pixels
    given: PaddedBoxes | None  # the caller's proposals


class OwlPredictor(BatchedPredictor):
    box_source = "OWL-ViT"
    is_quick_on_training_photos = True

    def __init__(self, checkpoint: Checkpoint) -> None:
        config = checkpoint.config
        self.blueprint = network.blueprint(config, len(checkpoint.classes), with_towers=False)
        self._heads = {name: checkpoint.weights[name] for name in self.blueprint.shapes}
        super().__init__(checkpoint, self._heads)

        self.reads_at = config.model.owl.side
        self.has_names_head = config.test.head != "names"
        self.boxed_photos = config.data.boxed_photos
        self.uses_grid = config.test.head == "full"
        self.uses_early = config.test.head == "fast"

        self.source = OwlSource(config.model, checkpoint.weights)
        self._readers = itertools.cycle(jax.local_devices())
        self._find_batch = self.jit(for_each_photo(self._find_candidates))
        self._embed_batch = self.jit(for_each_photo(self._embed_patches))

    def program(self) -> Program:
        return whole_program(self.config, self.source.towers, self.blueprint, self._heads)

    def prepare(self, query: Query) -> Prepared:
        """A new photo's pixels go to the device with its batch. A dataset's features come from the cache."""
        size = np.array(query.picture.size, np.float32)
        given = None if query.proposals is None else PaddedBoxes.of(query.proposals)
        if query.example is not None:
            features = self.source.query_features(query, next(self._readers), self.uses_grid, self.uses_early)
            return Prepared(Photo(features, size, given))

        towers = self.source.towers
        canvas = towers.owl.canvas(query.picture.pixels)
        patches = towers.dino.patches(self.source.grids.pixels(canvas)) if self.uses_grid else None
        return Prepared(Photo((canvas, patches, None), size, given))

    def embed(self, batch: Photo, static: None, device: jax.Device) -> tuple[Photo, None]:
        candidates, grid, early = batch.features
        if isinstance(candidates, Canvas):
            candidates, _, early = self._find_batch(self.source.towers.owl.weights_on(device), candidates)
        if isinstance(grid, Patches):
            grid = self._embed_batch(self.source.towers.dino.weights_on(device), grid)
        return batch._replace(features=Features(candidates, grid, early)), None

    def detect_photo(self, weights: Weights, photo: Photo, static: None, with_heads: bool) -> dict[str, Pairs]:
        bound = self.blueprint.bind(weights)
        return detect.detect(bound, photo.features, photo.size, self.config, photo.given, with_heads)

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
