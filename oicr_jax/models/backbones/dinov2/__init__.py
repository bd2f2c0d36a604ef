"""DINOv2 as a frozen backbone."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped, UInt8

from oicr_jax.models.backbones.dinov2.layers import Sizes, Transformer
from oicr_jax.models.backbones.precision import resolve_precision, with_precision
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.backbones.protocol import checked_image
from oicr_jax.models.backbones.transformer import bicubic_matrix
from oicr_jax.models.weights import Skeleton, Weights


class Patches(NamedTuple):
    """A photo as one padded row, so that photos with about as many patches share a program whatever their shape."""

    pixels: UInt8[Any, "P patch*patch 3"]
    positions: Float[Any, "P D"]
    real: Any  # how many are not padding


class Dinov2:
    """From a photo to its patch tokens, after the last layer norm. `weights` are float32 whatever the precision."""

    preprocessing = PREPROCESSING["torchvision"]

    def __init__(self, sizes: Sizes, weights: Weights, precision: str = "float32") -> None:
        self.sizes = sizes
        self.weights = weights
        self.precision = resolve_precision(precision)
        self.stride = sizes.patch
        self.width = sizes.width
        self._on_device: dict[jax.Device | None, Weights] = {}
        self._positions = functools.lru_cache(32)(self._padded_positions)

    def __call__(
        self, image: UInt8[np.ndarray, "H W 3"], device: jax.Device | None = None
    ) -> Float[np.ndarray, "h w D"]:
        patches = self.patches(image)
        tokens = np.asarray(embed_patches(self.sizes, self.weights_on(device), patches))
        return tokens[: patches.real].reshape(len(image) // self.stride, -1, self.width)

    def weights_on(self, device: jax.Device | None = None) -> Weights:
        """What `embed_patches` takes: the weights on that device, in this backbone's precision."""
        if device not in self._on_device:
            self._on_device[device] = jax.device_put(with_precision(self.weights, self.precision), device)
        return self._on_device[device]

    def patches(self, image: UInt8[np.ndarray, "H W 3"]) -> Patches:
        side = self.stride
        image = checked_image(image, side)
        rows = image.shape[0] // side
        columns = image.shape[1] // side

        pixels = image.reshape(rows, side, columns, side, 3).swapaxes(1, 2).reshape(rows * columns, -1, 3)
        return Patches(_padded(pixels), self._positions(rows, columns), np.int32(len(pixels)))

    def positions(self, rows: int, columns: int) -> Float[np.ndarray, "P D"]:
        """The position embeddings of a grid of patches, row by row."""
        grid = self.weights["positions"]
        down = bicubic_matrix(len(grid), rows, self.sizes.antialias)
        across = bicubic_matrix(len(grid), columns, self.sizes.antialias)
        resized = np.einsum("xj,yjd->yxd", across, np.einsum("yi,ijd->yjd", down, grid))
        return resized.reshape(rows * columns, -1)

    def _padded_positions(self, rows: int, columns: int) -> Float[np.ndarray, "P D"]:
        return _padded(self.positions(rows, columns))


@functools.partial(jax.jit, static_argnums=0)
def embed_patches(sizes: Sizes, weights: Weights, patches: Patches) -> Float[Array, "P D"]:
    """A token for each patch, in the precision of `weights`. Those of the padding mean nothing."""
    pixels = Dinov2.preprocessing(patches.pixels).reshape(len(patches.pixels), -1)
    return skeleton(sizes).bind(weights)(pixels, patches.positions, patches.real)


@functools.partial(jax.jit, static_argnums=0)
def embed_square(sizes: Sizes, weights: Weights, square: UInt8[Array, "S S 3"]) -> Float[Array, "cells cells D"]:
    """The tokens of a picture whose size never changes, and which so needs no padding."""
    cells = len(square) // sizes.patch
    patches = Patches(_cut(square, sizes.patch), _square_positions(sizes, weights, cells), cells**2)
    return embed_patches(sizes, weights, patches).reshape(cells, cells, -1)


def describe_squares(
    sizes: Sizes, weights: Weights, squares: Float[Array, "K S S 3"], depth: int
) -> tuple[Float[Array, "K D"], Float[Array, "K P D"]]:
    """Each picture's class token, and its patches after `depth` blocks."""
    cells = squares.shape[1] // sizes.patch
    patches = jax.vmap(_cut, (0, None))(Dinov2.preprocessing(squares), sizes.patch)
    positions = _square_positions(sizes, weights, cells)
    return skeleton(sizes).bind(weights).describe(patches.reshape(len(squares), cells**2, -1), positions, depth)


def _cut(square: Shaped[Array, "S S 3"], patch: int) -> Shaped[Array, "P patch*patch 3"]:
    cells = len(square) // patch
    return square.reshape(cells, patch, cells, patch, 3).swapaxes(1, 2).reshape(cells**2, -1, 3)


def _square_positions(sizes: Sizes, weights: Weights, cells: int) -> Float[Array, "P D"]:
    resizing = bicubic_matrix(sizes.positions, cells, sizes.antialias)
    columns = jnp.einsum("yi,ijd->yjd", resizing, weights["positions"], precision="highest")
    return jnp.einsum("xj,yjd->yxd", resizing, columns, precision="highest").reshape(cells**2, -1)


@functools.cache
def skeleton(sizes: Sizes) -> Skeleton[Transformer]:
    return Skeleton(lambda rngs: Transformer(sizes, rngs))


def _padded(patches: np.ndarray) -> np.ndarray:
    """To one of twelve lengths up to 1,024, and of eight for each doubling after that."""
    count = len(patches)
    step = 128 if count <= 512 else 1 << (count - 1).bit_length() >> 4
    return np.concatenate([patches, np.zeros((-count % step, *patches.shape[1:]), patches.dtype)])
