"""3x3 convolution by Winograd's method (Lavin and Gray, CVPR 2016).

Tiles of 4x4 take a quarter of the multiplications. Tiles of 6x6 take a fifth and round six times as much, so only the
gradients use them. For CPUs, where XLA has only the direct method. On a GPU cuDNN chooses its own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

# A strip's cells grow with the channels, since each strip reads the whole kernel. The limit bounds the memory.
_CELLS_PER_CHANNEL, _MOST_CELLS = 128, 1 << 15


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
    strips = _Strips(x.shape, dilation, _FORWARD.side)
    weights = _transform(_FORWARD.kernel, _after(x, kernel).reshape(9, *kernel.shape[2:]))

    def convolve(top: Array, _: Array, y: Array) -> Array:
        inputs = _transform(_FORWARD.input, strips.tiles(x, top, halo=1))
        strip = strips.untile(_transform(_FORWARD.output, inputs @ weights))
        inside = (top + jnp.arange(len(strip)) < extent[0])[:, None] & (jnp.arange(x.shape[1]) < extent[1])
        strip = jnp.where(inside[..., None], jnp.maximum(strip + bias, 0), 0)
        return jax.lax.dynamic_update_slice(y, strip, (top, 0, 0))

    return strips.fold(convolve, _after(x, jnp.zeros((*x.shape[:2], len(bias)), x.dtype)))


def _forward(x: Array, kernel: Array, bias: Array, extent: Array, dilation: int) -> tuple[Array, tuple[Array, ...]]:
    y = winograd_layer(x, kernel, bias, extent, dilation)
    return y, (x, kernel, y)


def _backward(dilation: int, saved: tuple[Array, ...], grad: Array) -> tuple[Array, Array, Array, None]:
    """Both gradients are convolutions of `grad`, and share its transform: with the mirrored kernel, and with `x`."""
    x, kernel, y = saved
    strips, grad = _Strips(x.shape, dilation, _BACKWARD.side), jnp.where(y > 0, grad, 0)
    weights = _transform(_BACKWARD.kernel[:, ::-1], _after(grad, kernel).reshape(9, *kernel.shape[2:]))

    def convolve(top: Array, first_new: Array, grads: tuple[Array, Array]) -> tuple[Array, Array]:
        inputs = _transform(_BACKWARD.input, strips.tiles(grad, top, halo=1))
        strip = strips.untile(_transform(_BACKWARD.output, inputs @ weights.swapaxes(1, 2)))
        seen = _transform(_BACKWARD.output.T, strips.tiles(x, top, halo=0, first=first_new))
        x_grad = jax.lax.dynamic_update_slice(grads[0], strip, (top, 0, 0))
        return x_grad, grads[1] + jnp.einsum("pti,pto->pio", seen, inputs)

    x_grad, total = strips.fold(convolve, (_after(grad, jnp.zeros_like(x)), _after(grad, jnp.zeros_like(weights))))
    return x_grad, _transform(_BACKWARD.kernel.T[::-1], total).reshape(kernel.shape), grad.sum(axis=(0, 1)), None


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
        self.height, self.width = shape[:2]
        blocks_down, self.across = (math.ceil(size / self.block) for size in shape[:2])
        wanted = blocks_down * self.across * self.block**2 / min(_CELLS_PER_CHANNEL * shape[2], _MOST_CELLS)
        self.down = math.ceil(blocks_down / max(round(wanted), 1))
        self.count = math.ceil(blocks_down / self.down)
        self.size = (self.down * self.block, self.across * self.block)

    def fold(self, visit: Callable[[Array, Array, Any], Any], start: Any) -> Any:
        """`visit` takes each strip's first row, and its first new one: the last strip is moved up to fit."""
        # The count is hidden from XLA, which would drop a loop of one turn and fuse the layer before into the gather.
        count, rows = jax.lax.optimization_barrier(jnp.int32(self.count)), self.size[0]
        last = max(self.height - rows, 0)
        return jax.lax.fori_loop(0, count, lambda i, state: visit(jnp.minimum(i * rows, last), i * rows, state), start)

    def tiles(
        self, x: Float[Array, "H W D"], top: Array, halo: int, first: Array | int = 0
    ) -> Float[Array, "cells tiles D"]:
        """Cells off the map, or above the row `first`, are 0."""

        def positions(blocks: int) -> Array:
            corners = (self.block * np.arange(blocks)[:, None] + np.arange(self.dilation)).ravel()
            return jnp.asarray(self.dilation * np.arange(-halo, self.side + halo)[:, None] + corners)

        height, width, depth = x.shape
        rows = (positions(self.down) + top)[:, None, :, None]
        columns = positions(self.across)[None, :, None, :]
        on_map = (rows >= first) & (rows < height) & (columns >= 0) & (columns < width)
        index = jnp.where(on_map, rows * width + columns, -1).reshape(len(rows) ** 2, -1)
        cells = x.reshape(-1, depth).at[jnp.maximum(index, 0)].get(mode="promise_in_bounds")
        return jnp.where(index[..., None] >= 0, cells, 0)

    def untile(self, tiles: Float[Array, "cells tiles D"]) -> Array:
        grid = tiles.reshape(self.side, self.side, self.down, self.dilation, self.across, self.dilation, -1)
        return grid.transpose(2, 0, 3, 4, 1, 5, 6).reshape(*self.size, -1)[: self.height, : self.width]
