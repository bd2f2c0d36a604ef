"""3x3 convolution by Winograd's method (Lavin and Gray, CVPR 2016).

Tiles of 4x4 take a quarter of the multiplications. Tiles of 6x6 take a fifth and round six times as much, so only the
gradients use them. For CPUs, where XLA has only the direct method. On a GPU cuDNN chooses its own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_CELLS_PER_STRIP = 1 << 14  # with fewer, each product is too small to share among cores


class _Tiling(NamedTuple):
    """A tile's side, and the 2-D transforms."""

    side: int
    input: np.ndarray
    kernel: np.ndarray
    output: np.ndarray

    @classmethod
    def at(cls, *points: float) -> "_Tiling":
        """From polynomial interpolation at these points and at infinity."""

        def evaluate(terms: int) -> np.ndarray:
            return np.vstack([np.vander(points, terms, increasing=True), np.eye(terms)[-1]])

        side = len(points) - 1
        return cls(side, *(np.kron(x, x) for x in (np.linalg.inv(evaluate(side + 2)).T, evaluate(3), evaluate(side).T)))


_FORWARD = _Tiling.at(0, 2 / 3, -2 / 3, 3 / 2, -3 / 2)  # these round less than the usual 0, ±1, ±2
_BACKWARD = _Tiling.at(0, 1, -1, 1 / 2, -1 / 2, 2, -2)


@partial(jax.custom_vjp, nondiff_argnums=(4,))
def winograd_layer(
    x: Float[Array, "H W I"],
    kernel: Float[Array, "3 3 I O"],
    bias: Float[Array, "O"],
    extent: Int[Array, "2"],
    dilation: int,
) -> Float[Array, "H W O"]:
    """The stride-1 convolution that keeps the size of `x`, then the bias and a ReLU. It is 0 outside `extent`.

    These are done strip by strip too, so that the gradient needs no second copy of the output.
    """

    def finish(y: Array, top: Array) -> Array:
        inside = (top + jnp.arange(len(y)) < extent[0])[:, None] & (jnp.arange(y.shape[1]) < extent[1])
        return jnp.where(inside[..., None], jnp.maximum(y + bias, 0), 0)

    return _convolve(x, kernel, dilation, _FORWARD, finish)


def _convolve(x: Array, kernel: Array, dilation: int, tiling: _Tiling, finish: Callable[[Array, Array], Array]) -> Array:
    strips, (height, width, _) = _Strips(x.shape, dilation, tiling.side), x.shape
    weights = _transform(tiling.kernel, _after(x, kernel).reshape(9, *kernel.shape[2:]))

    def convolve(top: Array, y: Array) -> Array:
        top = jnp.minimum(top, max(height - strips.size[0], 0))  # the last strip is moved up to fit
        inputs = _transform(tiling.input, strips.tiles(x, top, halo=1))
        strip = strips.untile(_transform(tiling.output, inputs @ weights))[:height, :width]
        return jax.lax.dynamic_update_slice(y, finish(strip, top), (top, 0, 0))

    return strips.fold(convolve, _after(x, jnp.zeros((height, width, kernel.shape[3]), x.dtype)))


def _forward(x: Array, kernel: Array, bias: Array, extent: Array, dilation: int) -> tuple[Array, tuple[Array, ...]]:
    y = winograd_layer(x, kernel, bias, extent, dilation)
    return y, (x, kernel, y)


def _backward(dilation: int, saved: tuple[Array, ...], grad: Array) -> tuple[Array, Array, Array, None]:
    x, kernel, y = saved
    strips, grad = _Strips(x.shape, dilation, _BACKWARD.side), jnp.where(y > 0, grad, 0)

    def add_strip(top: Array, total: Array) -> Array:
        inputs = _transform(_BACKWARD.input, strips.tiles(x, top, halo=1))
        outputs = _transform(_BACKWARD.output.T, strips.tiles(grad, top, halo=0))
        return total + jnp.einsum("pti,pto->pio", inputs, outputs)

    total = strips.fold(add_strip, _after(grad, jnp.zeros((len(_BACKWARD.input), *kernel.shape[2:]), x.dtype)))
    x_grad = _convolve(grad, kernel[::-1, ::-1].swapaxes(2, 3), dilation, _BACKWARD, lambda strip, _: strip)
    return x_grad, _transform(_BACKWARD.kernel.T, total).reshape(kernel.shape), grad.sum(axis=(0, 1)), None


winograd_layer.defvjp(_forward, _backward)


def _after(x: Array, array: Array) -> Array:
    """`array`, made to depend on `x`. XLA would otherwise make those of all the layers at the start, and hold them."""
    return array + 0 * x[0, 0, 0]


def _transform(matrix: np.ndarray, x: Array) -> Array:
    return (matrix.astype(x.dtype) @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


class _Strips:
    """Cuts a map into horizontal strips, to bound the memory, and each strip into square tiles.

    With dilation d, a block of cells holds d x d interleaved tiles.
    """

    def __init__(self, shape: tuple[int, ...], dilation: int, side: int) -> None:
        self.dilation, self.side, self.block = dilation, side, side * dilation
        blocks_down, self.across = (math.ceil(size / self.block) for size in shape[:2])
        wanted = blocks_down * self.across * self.block**2 / _CELLS_PER_STRIP
        self.down = math.ceil(blocks_down / max(round(wanted), 1))
        self.count = math.ceil(blocks_down / self.down)
        self.size = (self.down * self.block, self.across * self.block)

    def fold(self, visit: Callable[[Array, Array], Array], start: Array) -> Array:
        """`visit` takes each strip's first row."""
        # The count is hidden from XLA, which would drop a loop of one turn and fuse the layer before into the gather.
        count = jax.lax.optimization_barrier(jnp.int32(self.count))
        return jax.lax.fori_loop(0, count, lambda strip, state: visit(strip * self.size[0], state), start)

    def tiles(self, x: Float[Array, "H W D"], top: Array, halo: int) -> Float[Array, "cells tiles D"]:
        """Cells off the map are 0."""

        def positions(blocks: int) -> Array:
            corners = (self.block * np.arange(blocks)[:, None] + np.arange(self.dilation)).ravel()
            return jnp.asarray(self.dilation * np.arange(-halo, self.side + halo)[:, None] + corners)

        height, width, depth = x.shape
        rows = (positions(self.down) + top)[:, None, :, None]
        columns = positions(self.across)[None, :, None, :]
        on_map = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        index = jnp.where(on_map, rows * width + columns, -1).reshape(len(rows) ** 2, -1)
        cells = x.reshape(-1, depth).at[jnp.maximum(index, 0)].get(mode="promise_in_bounds")
        return jnp.where(index[..., None] >= 0, cells, 0)

    def untile(self, tiles: Float[Array, "cells tiles D"]) -> Array:
        grid = tiles.reshape(self.side, self.side, self.down, self.dilation, self.across, self.dilation, -1)
        return grid.transpose(2, 0, 3, 4, 1, 5, 6).reshape(*self.size, -1)
