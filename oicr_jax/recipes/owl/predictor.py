"""Brings batches of photos to the functions of detect.py."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.picture import Query
from oicr_jax.features.close_ups import CloseUps
from oicr_jax.features.grids import half_precision
from oicr_jax.inference.batches import BatchedPredictor, PaddedBoxes, Prepared, for_each_photo
from oicr_jax.inference.program import Program
from oicr_jax.models.backbones.dinov2 import embed_square
from oicr_jax.models.backbones.owlvit import Candidates, Canvas, find_candidates
from oicr_jax.models.weights import Weights
from oicr_jax.ops.pairs import Pairs
from oicr_jax.recipes.owl import detect, network
from oicr_jax.recipes.owl.program import whole_program
from oicr_jax.recipes.owl.source import FAST_SHARE, Features, OwlSource
from oicr_jax.recipes.owl.towers import Towers, owl_sizes


class Photo(NamedTuple):
    features: Any  # `Features`. Until `embed` has run, a new photo has the towers' inputs in their places
    size: Any  # its height and width in pixels
    given: PaddedBoxes | None  # the caller's proposals


class OwlPredictor(BatchedPredictor):
    box_source = "OWL-ViT"
    is_quick_on_training_photos = True

    def __init__(self, checkpoint: Checkpoint, towers: Towers | None = None) -> None:
        """`towers` are the checkpoint's, if they have been loaded for another predictor."""
        config = checkpoint.config
        self.blueprint = network.blueprint(config, len(checkpoint.classes), with_towers=False)
        self._heads = {name: checkpoint.weights[name] for name in self.blueprint.shapes}
        super().__init__(checkpoint, self._heads)

        self.has_names_head = config.test.head != "names"
        self.flags_people = True
        self.boxed_photos = config.data.boxed_photos
        self.uses_grid = config.test.head == "full"
        self.has_one_class_a_box = config.test.one_class_a_box
        is_by_name = (checkpoint.weights["measured/by_name_alone"] > 0) | (config.test.head == "names")
        self.by_name = tuple(np.flatnonzero(is_by_name).tolist())

        self.source = OwlSource(towers or Towers(config.model, checkpoint.weights), config.model.grid_share)
        self.reads_at = max(owl_sizes(config.model).corner(config.model.grid_share)) * config.model.owl.patch
        self._readers = itertools.cycle(jax.local_devices())
        self._find_batch = self.jit(for_each_photo(self._find_candidates))
        self._embed_batch = self.jit(for_each_photo(self._embed_square))
        self._look_batch = self.jit(for_each_photo(self._look_closely))

    @functools.cached_property
    def scout(self) -> "OwlPredictor":
        if self.source.share <= FAST_SHARE:
            return self
        return OwlPredictor(self.members[0].with_settings({"model.grid_share": FAST_SHARE}), self.source.towers)

    def program(self) -> Program:
        return whole_program(self.config, self.source, self.blueprint, self._heads)

    def prepare(self, query: Query) -> Prepared:
        """A new photo's pixels go to the device with its batch. A dataset's features come from the cache."""
        size = np.array(query.picture.size, np.float32)
        given = None if query.proposals is None else PaddedBoxes.of(query.proposals)
        if query.example is not None:
            features = self.source.query_features(query, next(self._readers), self.uses_grid)
            return Prepared(Photo(features, size, given))

        canvas = self.source.towers.owl.canvas(query.picture.pixels, self.source.share)
        square = self.source.grids.pixels(canvas) if self.uses_grid else None
        return Prepared(Photo((canvas, square), size, given))

    def embed(self, batch: Photo, static: None, device: jax.Device) -> tuple[Photo, None]:
        if isinstance(batch.features, Features):
            return batch, None

        towers = self.source.towers
        canvas, square = batch.features
        candidates = self._find_batch(towers.owl.weights_on(device), canvas)
        if square is None:
            return batch._replace(features=Features(candidates)), None

        dino = towers.dino.weights_on(device)
        grid = self._embed_batch(dino, square)
        close_ups = self._look_batch(dino, canvas, candidates) if self.source.close_ups else None
        return batch._replace(features=Features(candidates, grid, close_ups)), None

    def detect_photo(self, weights: Weights, photo: Photo, static: None, with_heads: bool) -> dict[str, Pairs]:
        bound = self.blueprint.bind(weights)
        return detect.detect(bound, photo.features, photo.size, self.config, photo.given, with_heads)

    def _find_candidates(self, weights: Weights, canvas: Canvas) -> Candidates:
        """Rounded as they are for the cache."""
        found = find_candidates(self.source.towers.owl.sizes, weights, canvas)
        return found._replace(embeddings=found.embeddings.astype(jnp.float16), tokens=None)

    def _embed_square(self, weights: Weights, square: Array) -> Array:
        return half_precision(embed_square(self.source.towers.dino.sizes, weights, square))

    def _look_closely(self, weights: Weights, canvas: Canvas, candidates: Candidates) -> CloseUps:
        extent = canvas.filled * self.source.towers.owl.sizes.side
        close_ups = self.source.look_closely(weights, canvas.pixels, extent, candidates)
        return close_ups._replace(looks=half_precision(close_ups.looks))
