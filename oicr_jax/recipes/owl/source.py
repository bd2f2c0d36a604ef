"""What the network reads of a photo: OWL-ViT's candidates and DINOv2's patches, both from the cache."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, Frame, Source, View
from oicr_jax.features.candidates import (
    CandidateFeatures,
    EarlyGridFeatures,
    SquareFeatures,
    SquareGrids,
    square_frame,
    unpacked,
)
from oicr_jax.models.backbones.owlvit import Candidates
from oicr_jax.models.weights import Weights
from oicr_jax.recipes.owl.towers import Towers, early_cells

_BYTES_IN_MEMORY = 768 << 20


class Features(NamedTuple):
    candidates: Candidates
    grid: Float[AnyArray, "cells cells D"] | None = None  # None where DINOv2 is left out
    early: Float[AnyArray, "h w D"] | None = None  # from OWL-ViT's early blocks, which only the fast head reads


class OwlSource(Source):
    """The boxes come with the features, so it reads no proposals, and a view's own boxes mean nothing."""

    is_cached = True

    def __init__(self, model: ConfigDict, weights: Weights) -> None:
        super().__init__(cell=1)
        self.towers = Towers(model, weights)
        self._model = model
        self._in_memory: dict[str, Features] = {}  # by the photo's digest

    @functools.cached_property
    def candidates(self) -> CandidateFeatures:
        return CandidateFeatures(self.towers.owl)

    @functools.cached_property
    def from_owl(self) -> SquareFeatures:
        """The candidates, with the early grid if the network reads one."""
        cells = early_cells(self._model)
        return EarlyGridFeatures(self.candidates, cells) if cells else self.candidates

    @functools.cached_property
    def grids(self) -> SquareGrids:
        return SquareGrids(self.towers.owl, self.towers.dino, self._model.cells)

    def features(
        self, photo: Example | np.ndarray, device: jax.Device | None = None, with_grid: bool = True
    ) -> Features:
        """An example's are computed and stored if the cache lacks them."""
        grid = self.grids.of(photo, device) if with_grid else None
        return _joined(self.from_owl.of(photo, device), grid)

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

    def query_features(self, query: Query, device: jax.Device | None, with_grid: bool, with_early: bool) -> Features:
        grid = self.grids.of_query(query, device) if with_grid else None
        features = _joined(self.from_owl.of_query(query, device), grid)
        return features if with_early else features._replace(early=None)

    def frames(self, photo: Size, settings: ConfigDict) -> list[Frame]:
        return [square_frame(photo, self._model.owl.side)]

    def cached_sizes(self, examples: Sequence[Example], settings: ConfigDict) -> dict[str, int]:
        return self.from_owl.cached_sizes(examples, settings) | self.grids.cached_sizes(examples, settings)

    def prepare(self, examples: Sequence[Example], settings: ConfigDict) -> None:
        self.from_owl.prepare(examples, settings)
        self.grids.prepare(examples, settings)

    def load(self, photo: Example | np.ndarray, proposals: np.ndarray, frame: Frame, device: Any = None) -> Any:
        return self.remembered(photo) if isinstance(photo, Example) else self.features(photo, device)

    def view(self, loaded: Any, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int) -> View:
        return View.of(loaded, frame.size, boxes[kept], rows)


def _joined(from_owl: np.ndarray, grid: np.ndarray | None) -> Features:
    if "early" in (from_owl.dtype.names or ()):
        return Features(unpacked(from_owl["candidates"]), grid, from_owl["early"])
    return Features(unpacked(from_owl), grid)
