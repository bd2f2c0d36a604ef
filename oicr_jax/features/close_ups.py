"""DINOv2's description of a few boxes of a photo, each cut out and looked at alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.data.views import AnyArray, Frame
from oicr_jax.features.candidates import VERSION, CandidateFeatures, CanvasFeatures
from oicr_jax.features.grids import half_precision
from oicr_jax.models.backbones.dinov2 import Dinov2, describe_squares
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.weights import Weights
from oicr_jax.ops.crops import crops

_MARGIN = 0.1  # on each side of a box, as a share of its own


class Lens(NamedTuple):
    """How a close-up is taken. configs/owl.py explains these, as `model.close_up_*`."""

    cells: int
    depth: float
    focus: float


class CloseUps(NamedTuple):
    boxes: Float[AnyArray, "K 4"]  # fractions of the photo's sides
    looks: Float[AnyArray, "K 2D"]

    @classmethod
    def unpacked(cls, records: np.ndarray) -> "CloseUps":
        return cls(records["boxes"], records["looks"])


@functools.partial(jax.jit, static_argnums=(0, 1))
def looks_of(
    sizes: Sizes, lens: Lens, weights: Weights, picture: Array, extent: Float[Array, "2"], boxes: Float[Array, "K 4"]
) -> Float[Array, "K 2D"]:
    """Each close-up's class token, and a weighted mean of its patches.

    `extent` is the width and the height that the photo fills of the picture, in pixels from the top left.
    """
    margins = _MARGIN * (boxes[:, 2:] - boxes[:, :2])
    widened = jnp.concatenate([boxes[:, :2] - margins, boxes[:, 2:] + margins], axis=1).clip(0, 1)
    squares = crops(picture.astype(jnp.float32), widened * jnp.tile(extent, 2), lens.cells * sizes.patch)

    depth = max(round(lens.depth * sizes.depth), 1)
    class_tokens, patches = describe_squares(sizes, weights, squares, depth)
    return jnp.concatenate([class_tokens, (_patch_shares(lens)[:, None] * patches).sum(axis=1)], axis=1)


def _patch_shares(lens: Lens) -> Float[np.ndarray, "P"]:
    """A bell around the middle, as the rim of a box shows the background and the object's neighbours."""
    offsets = (2 * np.arange(lens.cells, dtype=np.float32) + 1) / lens.cells - 1
    bell = np.exp(-lens.focus * offsets**2)
    return np.outer(bell, bell).ravel() / bell.sum() ** 2


class CloseUpFeatures(CanvasFeatures):
    """A record for each close-up. The boxes come as proposals, and must follow from `candidates` and `words`."""

    entry_name = "close_ups"

    def __init__(
        self, candidates: CandidateFeatures, dino: Dinov2, lens: Lens, count: int, words: tuple[str, ...]
    ) -> None:
        super().__init__(candidates.owl, candidates.share)
        self.candidates = candidates
        self.dino = dino
        self.lens = lens
        self.count = count
        self.words = words
        self.record = np.dtype([("boxes", "<f4", 4), ("looks", "<f2", 2 * dino.width)])

    def compute(self, image: np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None) -> np.ndarray:
        canvas = self.owl.canvas(image, self.share)
        extent = canvas.filled * self.owl.sizes.side
        looks = looks_of(self.dino.sizes, self.lens, self.dino.weights_on(device), canvas.pixels, extent, proposals)

        records = np.zeros(self.count, self.record)
        records["boxes"] = proposals
        records["looks"] = half_precision(np.asarray(looks))
        return records

    def size(self, proposals: np.ndarray, frame: Frame) -> int:
        return self.count * self.record.itemsize

    @functools.cached_property
    def identity(self) -> str:
        dino = (self.dino.precision, self.dino.sizes, arrays_digest(self.dino.weights))
        chooser = digest(self.candidates.identity, self.words)
        return digest(self.entry_name, VERSION, dino, self.lens, self.count, chooser)
