"""Frozen features that are already pooled for each proposal, where pooling costs more than the heads do."""

import functools

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.data.example import Example
from oicr_jax.data.shapes import Size, padded_shape, round_up
from oicr_jax.data.views import Frame, View, pad_rows
from oicr_jax.features.stage import FrozenFeatures
from oicr_jax.models.backbones import backbone_stride
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.ops.context import mirrored_parts


class PooledFeatures(FrozenFeatures):
    """[R, parts, D], a byte each."""

    entry_name = "pooled"

    def __init__(self, model: ConfigDict, blueprint: Blueprint, weights: Weights, most_proposals: int) -> None:
        super().__init__(backbone_stride(model.backbone))
        self._rows = round_up(most_proposals, 64)
        self._mirrored = mirrored_parts(model.pool_size)

        self._weights = {name: array for name, array in weights.items() if blueprint.is_frozen(name)}
        self._on_device = functools.cache(lambda device: jax.device_put(self._weights, device))
        unused = {name: jax.ShapeDtypeStruct(shape, np.float32) for name, shape in blueprint.shapes.items()}
        self._pool = jax.jit(lambda frozen, view: blueprint.bind(unused | frozen).pool(*view))

    def compute(self, image: np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None) -> np.ndarray:
        rows = round_up(len(proposals), 1024)
        rows = min(rows, self._rows) if len(proposals) <= self._rows else rows  # an ensemble's first may give more
        view = frame.view(image, frame.to_view(proposals), padded_shape(frame.size, grid=32), rows)
        return np.asarray(self._pool(self._on_device(device), view))[: len(proposals)]

    def key(self, example: Example, proposals: np.ndarray, frame: Frame) -> str:
        return digest(self._identity, example.digest, arrays_digest({"boxes": proposals}), frame.factor)

    def size(self, proposals: np.ndarray, frame: Frame) -> int:
        return len(proposals) * self._probe[0].nbytes

    def view(
        self, loaded: np.ndarray, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int
    ) -> View:
        pooled = loaded[kept].take(self._mirrored, axis=1) if frame.flipped else loaded[kept]
        return View.of(pad_rows(pooled, rows), frame.size, boxes[kept], rows)

    @functools.cached_property
    def _identity(self) -> str:
        """The weights, and their features for a fixed picture: these change if the code or a setting does."""
        return arrays_digest({"probe": self._probe, **self._weights})

    @functools.cached_property
    def _probe(self) -> np.ndarray:
        image = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
        boxes = np.array([[8, 16, 40, 47], [0, 0, 63, 63], [20, 4, 60, 30]], np.float32)
        return np.asarray(self._pool(self._on_device(None), View.of(image, (64, 64), boxes, len(boxes))))
