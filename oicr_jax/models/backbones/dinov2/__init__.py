"""DINOv2 as a frozen backbone."""

import functools
from typing import Any, NamedTuple

import cv2
import jax
import numpy as np
from jaxtyping import Array, Float, UInt8
from PIL import Image

from oicr_jax.models.backbones.dinov2.layers import Attention, Sizes, Transformer, attention, quick_attention
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.backbones.protocol import checked_image
from oicr_jax.models.weights import Skeleton, Weights


class Patches(NamedTuple):
    """A photo as one padded row, so that photos with about as many patches share a program whatever their shape."""

    pixels: UInt8[Any, "P patch*patch 3"]
    positions: Float[Any, "P D"]
    real: Any  # how many are not padding


class Dinov2:
    """From a photo to its patch tokens, after the last layer norm."""

    preprocessing = PREPROCESSING["torchvision"]

    def __init__(self, sizes: Sizes, weights: Weights) -> None:
        self.sizes, self.weights, self.stride, self.width = sizes, weights, sizes.patch, sizes.width
        self._on_device = functools.cache(lambda device: jax.device_put(weights, device))
        self._positions = functools.lru_cache(32)(self._resized_positions)

    def __call__(
        self, image: UInt8[np.ndarray, "H W 3"], device: jax.Device | None = None
    ) -> Float[np.ndarray, "h w D"]:
        patches = self.patches(image)
        for attend in attentions_for(device):
            tokens = np.asarray(patch_tokens(self.sizes, attend, self._on_device(device), patches))[: patches.real]
            if np.isfinite(tokens).all():
                break
        return tokens.reshape(len(image) // self.stride, -1, self.width)

    def patches(self, image: UInt8[np.ndarray, "H W 3"]) -> Patches:
        image, side = checked_image(image, self.stride), self.stride
        rows, columns = len(image) // side, image.shape[1] // side
        pixels = image.reshape(rows, side, columns, side, 3).swapaxes(1, 2).reshape(rows * columns, -1, 3)
        return Patches(_padded(pixels), self._positions(rows, columns), np.int32(len(pixels)))

    def _resized_positions(self, rows: int, columns: int) -> Float[np.ndarray, "P D"]:
        grid = self.weights["positions"]
        down, across = (_bicubic(len(grid), size, self.sizes.antialias) for size in (rows, columns))
        resized = np.einsum("xj,yjd->yxd", across, np.einsum("yi,ijd->yjd", down, grid))
        return _padded(resized.reshape(rows * columns, -1))


def attentions_for(device: jax.Device | None) -> tuple[Attention, ...]:
    """In the order to try them, until the tokens are finite."""
    return (
        (quick_attention, attention)
        if (device.platform if device else jax.default_backend()) == "cpu"
        else (attention,)
    )


@functools.cache
def skeleton(sizes: Sizes) -> Skeleton[Transformer]:
    return Skeleton(lambda rngs: Transformer(sizes, rngs))


def _padded(patches: np.ndarray) -> np.ndarray:
    """To one of twelve lengths up to 1,024, and of eight for each doubling after that."""
    count = len(patches)
    step = 128 if count <= 512 else 1 << (count - 1).bit_length() >> 4
    return np.concatenate([patches, np.zeros((-count % step, *patches.shape[1:]), patches.dtype)])


def _bicubic(size: int, new_size: int, antialias: bool) -> Float[np.ndarray, "new_size size"]:
    """PyTorch's resizing as a matrix. Its plain filter is OpenCV's and its antialiased one Pillow's, not JAX's."""
    identity = np.eye(size, dtype=np.float32)
    if antialias:
        return np.asarray(Image.fromarray(identity).resize((size, new_size), Image.Resampling.BICUBIC))
    return cv2.resize(identity, (size, new_size), interpolation=cv2.INTER_CUBIC)


@functools.partial(jax.jit, static_argnums=(0, 1))
def patch_tokens(sizes: Sizes, attend: Attention, weights: Weights, patches: Patches) -> Float[Array, "P D"]:
    pixels = Dinov2.preprocessing(patches.pixels).reshape(len(patches.pixels), -1)
    transformer = skeleton(sizes).bind(weights)
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round the factors to 11 bits
        return transformer(pixels, patches.positions, patches.real, attend)
