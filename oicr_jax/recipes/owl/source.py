"""What the network reads of a photo: OWL-ViT's candidates, and DINOv2's patches and close-ups, from the cache."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.base.parallel import parallel_map
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, Frame, Source, View
from oicr_jax.features.candidates import CandidateFeatures, CanvasGrids, unpacked
from oicr_jax.features.close_ups import CloseUpFeatures, CloseUps, Lens, looks_of
from oicr_jax.models.backbones.owlvit import Candidates
from oicr_jax.models.weights import Weights
from oicr_jax.recipes.owl.naming import plainest_boxes
from oicr_jax.recipes.owl.towers import Towers
from oicr_jax.recipes.owl.words import EVERYDAY_THINGS

FAST_SHARE = 0.33  # of OWL-ViT's grid, which a photo fills with --fast

_BYTES_IN_MEMORY = 768 << 20


class Features(NamedTuple):
    candidates: Candidates
    grid: Float[AnyArray, "cells cells D"] | None = None  # None where DINOv2 is left out
    close_ups: CloseUps | None = None


class OwlSource(Source):
    """The boxes come with the features, so it reads no proposals, and a view's own boxes mean nothing."""

    is_cached = True

    def __init__(self, towers: Towers, share: float) -> None:
        """A photo fills that `share` of OWL-ViT's grid."""
        super().__init__(cell=1)
        self.towers = towers
        self.share = share
        self._in_memory: dict[str, Features] = {}  # by the photo's digest

    @functools.cached_property
    def candidates(self) -> CandidateFeatures:
        return CandidateFeatures(self.towers.owl, self.share)

    @functools.cached_property
    def grids(self) -> CanvasGrids:
        return CanvasGrids(self.towers.owl, self.towers.dino, self.towers.model.cells, self.share)

    @functools.cached_property
    def close_ups(self) -> CloseUpFeatures | None:
        """A smaller picture gets fewer, so that they take the same share of its time."""
        model = self.towers.model
        if not model.close_ups:
            return None

        lens = Lens(model.close_up_cells, model.close_up_depth, model.close_up_focus)
        count = max(round(model.close_ups * self.share), 1)
        return CloseUpFeatures(self.candidates, self.towers.dino, lens, count, EVERYDAY_THINGS)

    def features(self, photo: Example | np.ndarray, device: jax.Device | None = None) -> Features:
        """An example's are computed and stored if the cache lacks them."""
        return self._gathered(lambda kind, *boxes: kind.of(photo, device, *boxes))

    def remembered(self, example: Example) -> Features:
        """Training reads each photo's features many times, so those of the first photos stay in memory."""
        if example.digest in self._in_memory:
            return self._in_memory[example.digest]

        features = self.features(example)
        size = sum(array.nbytes for array in jax.tree.leaves(features))
        if (len(self._in_memory) + 1) * size <= _BYTES_IN_MEMORY:
            features = jax.tree.map(np.array, features)  # a record's fields are strided, and so slower to stack
            self._in_memory[example.digest] = features
        return features

    def query_features(self, query: Query, device: jax.Device | None, with_grid: bool) -> Features:
        if not with_grid:
            return Features(unpacked(self.candidates.of_query(query, device)))
        return self._gathered(lambda kind, *boxes: kind.of_query(query, device, *boxes))

    def look_closely(
        self, weights: Weights, picture: Array, extent: Float[Array, "2"], candidates: Candidates
    ) -> CloseUps:
        """On the device, with no cache. The `weights` are DINOv2's, and `extent` is as for `looks_of`."""
        assert self.close_ups is not None
        boxes = plainest_boxes(candidates, self.towers.things, self.close_ups.count)
        return CloseUps(boxes, looks_of(self.towers.dino.sizes, self.close_ups.lens, weights, picture, extent, boxes))

    def frames(self, photo: Size, settings: ConfigDict) -> list[Frame]:
        return self.candidates.frames(photo, settings)

    def cached_sizes(self, examples: Sequence[Example], settings: ConfigDict) -> dict[str, int]:
        sizes = self.candidates.cached_sizes(examples, settings) | self.grids.cached_sizes(examples, settings)
        return sizes | self.close_ups.cached_sizes(examples, settings) if self.close_ups else sizes

    def prepare(self, examples: Sequence[Example], settings: ConfigDict) -> None:
        self.candidates.prepare(examples, settings)
        self.grids.prepare(examples, settings)
        if self.close_ups:
            self.close_ups.prepare([*parallel_map(self._with_plainest_boxes, examples)], settings)

    def load(self, photo: Example | np.ndarray, proposals: np.ndarray, frame: Frame, device: Any = None) -> Any:
        return self.remembered(photo) if isinstance(photo, Example) else self.features(photo, device)

    def view(self, loaded: Any, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int) -> View:
        return View.of(loaded, frame.size, boxes[kept], rows)

    def _gathered(self, load: Callable[..., np.ndarray]) -> Features:
        """`load` takes a kind of features, and for the close-ups their boxes too."""
        candidates = unpacked(load(self.candidates))
        grid = load(self.grids)
        if self.close_ups is None:
            return Features(candidates, grid)

        records = load(self.close_ups, self._plainest_boxes(candidates))
        return Features(candidates, grid, CloseUps.unpacked(records))

    def _with_plainest_boxes(self, example: Example) -> Example:
        boxes = self._plainest_boxes(unpacked(self.candidates.of(example)))
        return dataclasses.replace(example, proposals=boxes.view)

    def _plainest_boxes(self, candidates: Candidates) -> Float[np.ndarray, "K 4"]:
        assert self.close_ups is not None
        return np.asarray(plainest_boxes(candidates, self.towers.things, self.close_ups.count))
