"""Any frozen backbone's grid of features. It does not depend on proposals or tags, so it outlives changes to them."""

import functools

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, Frame, View
from oicr_jax.features.stage import FrozenFeatures
from oicr_jax.models.backbones import FrozenBackbone

_LARGEST = float(np.finfo(np.float16).max)


def half_precision(features: AnyArray) -> AnyArray:
    return features.clip(-_LARGEST, _LARGEST).astype(np.float16)


class FeatureGrids(FrozenFeatures):
    """[h, w, D] in float16. A view's extent counts cells, not pixels."""

    entry_name = "grid"

    def __init__(self, backbone: FrozenBackbone) -> None:
        super().__init__(cell=1)
        self.backbone = backbone

    def frames(self, photo: Size, settings: ConfigDict) -> list[Frame]:
        return [frame.in_cells_of(self.backbone.stride, photo) for frame in super().frames(photo, settings)]

    def compute(self, image: np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None) -> np.ndarray:
        return half_precision(self.backbone(photos.resize(image, *frame.size), device))

    def key(self, example: Example, proposals: np.ndarray, frame: Frame) -> str:
        return digest(self._identity, example.digest, frame.size)

    def size(self, proposals: np.ndarray, frame: Frame) -> int:
        return 2 * self.backbone.width * frame.size[0] * frame.size[1] // self.backbone.stride**2

    def view(
        self, loaded: np.ndarray, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int
    ) -> View:
        """Pads to a square, so that upright and lying photos share a program."""
        side = -(-max(shape) // self.backbone.stride)
        grid, extent = self.squared(loaded[:, ::-1] if frame.flipped else loaded, side)
        return View.of(grid, (extent[0], extent[1]), boxes[kept], rows)

    @staticmethod
    def squared(grid: np.ndarray, side: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The padded grid, and its extent."""
        height, width, channels = grid.shape
        side = side or max(height, width)
        padded = np.zeros((side, side, channels), grid.dtype)
        padded[:height, :width] = grid
        return padded, np.array([height, width], np.int32)

    @functools.cached_property
    def _identity(self) -> str:
        """The weights, and their features for a fixed picture: these change if the code or a setting does."""
        side = 4 * self.backbone.stride
        probe = self.backbone(np.random.default_rng(0).integers(0, 256, (side, side, 3), np.uint8))
        return arrays_digest({"probe": probe, **self.backbone.weights})
