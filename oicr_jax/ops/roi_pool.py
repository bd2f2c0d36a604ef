"""RoI max pooling, with the values and gradients of Caffe and `torchvision.ops.roi_pool`.

A sparse table holds the maximum of every window of 2^a x 2^b cells. Four overlapping windows cover a
bin, so a large box costs no more than a small one. The channels go through in blocks to bound the memory.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

# A CPU wants a table that stays in its cache; a GPU wants few, large kernels.
_TABLE_BYTES = {"cpu": 32 << 20, "default": 256 << 20}
_BOXES_AT_A_TIME = {"cpu": 256, "default": 1 << 30}

# A maximum, and with it the flat index of its cell if a gradient is wanted.
Best = tuple[Array, ...]


class _Bins(NamedTuple):
    """The bins of each box along one axis, clipped to the map: [R, P] each."""

    start: Array
    end: Array  # exclusive


@partial(jax.jit, static_argnames=("output_size", "spatial_scale"))
def roi_pool(
    features: Float[Array, "H W D"],
    boxes: Float[Array, "R 4"],
    output_size: int = 7,
    spatial_scale: float = 1 / 8,
    extent: Int[Array, "2"] | None = None,
    valid: Bool[Array, "R"] | None = None,
) -> Float[Array, "R P P D"]:
    """The maximum of each of a box's P x P bins. An empty bin gives 0.

    The first maximum of a bin, in row-major order, gets its whole gradient.

    Args:
        boxes: (x1, y1, x2, y2) in pixels; `spatial_scale` turns pixels into cells.
        extent: the rows and columns of `features` that are not padding. By default, all.
        valid: boxes that are not valid give 0.
    """
    height, width = features.shape[:2] if extent is None else extent
    x1, y1, x2, y2 = to_cells(boxes, spatial_scale).T
    if valid is not None:
        height, width = (jnp.where(valid, size, 0)[:, None] for size in (height, width))
    return _pool(features, _bins(y1, y2, output_size, height), _bins(x1, x2, output_size, width))


def to_cells(boxes: Float[Array, "R 4"], spatial_scale: float) -> Int[Array, "R 4"]:
    """Corners on the feature grid. Halves round away from zero, as in C and unlike `jnp.round`."""
    scaled = boxes.astype(jnp.float32) * jnp.float32(spatial_scale)
    return lax.round(scaled, lax.RoundingMethod.AWAY_FROM_ZERO).astype(jnp.int32)


def _bins(first: Array, last: Array, count: int, limit: Array | int) -> _Bins:
    # Caffe's edges come from a rounded float32 quotient. XLA would multiply by 1 / count instead, and a
    # GPU divides approximately, so the quotient is built from a product and corrected by its exact remainder.
    size = jnp.maximum(last - first + 1, 1).astype(jnp.float32)
    edges = jnp.arange(count + 1, dtype=jnp.float32) * _divide(size, count)[:, None]
    start = jnp.floor(edges[:, :-1]).astype(jnp.int32) + first[:, None]
    end = jnp.ceil(edges[:, 1:]).astype(jnp.int32) + first[:, None]
    return _Bins(jnp.clip(start, 0, limit), jnp.clip(end, 0, limit))


def _divide(whole: Array, divisor: int) -> Array:
    """`whole / divisor` rounded as IEEE 754 says, for whole numbers below 2^24 and a small divisor."""
    guess = lax.optimization_barrier(whole * jnp.float32(1 / divisor))
    high = lax.reduce_precision(guess, exponent_bits=8, mantissa_bits=11)  # so that both products are exact
    remainder = (whole - high * divisor) - (guess - high) * divisor
    return guess + remainder * jnp.float32(1 / divisor)


@jax.custom_vjp
def _pool(features: Array, rows: _Bins, columns: _Bins) -> Array:
    return _maxima(features, rows, columns, with_cells=False)[0]


def _pool_forward(features: Array, rows: _Bins, columns: _Bins) -> tuple[Array, tuple[Array, Array, Array]]:
    pooled, cells = _maxima(features, rows, columns, with_cells=True)
    return pooled, (cells, features, _live(rows))


def _pool_backward(saved: tuple[Array, Array, Array], grad: Array) -> tuple[Array, None, None]:
    variants = {name: partial(_scattered, name) for name in _TABLE_BYTES}
    return lax.platform_dependent(*saved, grad, **variants), None, None


_pool.defvjp(_pool_forward, _pool_backward)


def _scattered(platform: str, cells: Array, features: Array, live: Array, grad: Array) -> Array:
    depth = features.shape[2]

    def add(first: Array, count: int, total: Array) -> Array:
        some_cells, some_grad = (lax.dynamic_slice_in_dim(x, first, count) for x in (cells, grad))
        index = some_cells.astype(jnp.int32) * depth + jnp.arange(depth)
        is_new = jnp.arange(count) >= first + count - len(cells)  # the last slice is moved back to fit
        # Empty bins point past the end and are dropped, so padding never contends for one cell on a GPU.
        index = jnp.where(is_new[:, None, None, None], index, features.size)
        return total.at[index].add(some_grad.astype(jnp.float32), mode="drop")

    total = _over_boxes(add, jnp.zeros(features.size, jnp.float32), len(cells), live, platform)
    return total.reshape(features.shape).astype(features.dtype)


def _live(rows: _Bins) -> Array:
    """How many boxes there are, up to the last that is not padding."""
    return jnp.max(jnp.where((rows.end > rows.start).any(axis=1), jnp.arange(len(rows.end)) + 1, 0), initial=0)


def _over_boxes(visit: Callable[[Any, int, Any], Any], start: Any, count: int, live: Array, platform: str) -> Any:
    """Folds `visit(first box, boxes, state)` over slices that cover the first `live` of `count` boxes."""
    if count <= (step := _BOXES_AT_A_TIME[platform]):
        return visit(0, count, start)
    return lax.fori_loop(0, -(-live // step), lambda i, state: visit(i * step, step, state), start)


def _maxima(features: Array, rows: _Bins, columns: _Bins, with_cells: bool) -> Best:
    variants = {name: partial(_in_blocks, with_cells, name) for name in _TABLE_BYTES}
    return lax.platform_dependent(features, rows, columns, **variants)


def _in_blocks(with_cells: bool, platform: str, features: Array, rows: _Bins, columns: _Bins) -> Best:
    height, width, depth = features.shape
    count, size = rows.start.shape
    levels = _levels(height, size), _levels(width, size)
    block = depth
    while block % 2 == 0 and block > 16 and levels[0] * levels[1] * height * width * block * 4 > _TABLE_BYTES[platform]:
        block //= 2
    cell_type = jnp.uint16 if height * width < 2**16 else jnp.int32
    empty = ((rows.end <= rows.start)[:, :, None] | (columns.end <= columns.start)[:, None, :])[..., None]
    nothing = (jnp.zeros((), features.dtype), jnp.array(height * width, cell_type))[: 1 + with_cells]

    def pool_block(i: Array, result: Best) -> Best:
        values = lax.dynamic_slice_in_dim(features, i * block, block, axis=2)
        cells = jnp.arange(height * width, dtype=cell_type).reshape(height, width, 1)
        table = _table((values, jnp.broadcast_to(cells, values.shape))[: 1 + with_cells], levels)

        def pool_boxes(first: Array, boxes: int, result: Best) -> Best:
            *bins, unused = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, boxes), (rows, columns, empty))
            return tuple(
                lax.dynamic_update_slice(whole, jnp.where(unused, fill, part), (first, 0, 0, i * block))
                for whole, part, fill in zip(result, _look_up(table, *bins), nothing, strict=True)
            )

        return _over_boxes(pool_boxes, result, count, _live(rows), platform)

    zero = jnp.nan_to_num(0 * features[0, 0, 0])  # or XLA would allocate the result before the backbone has run
    result = tuple(jnp.full((count, size, size, depth), fill + zero.astype(fill.dtype)) for fill in nothing)
    return lax.fori_loop(0, depth // block, pool_block, result)


def _levels(cells: int, bins: int) -> int:
    """How many window sizes let two windows cover any bin of a box that lies on the map."""
    largest_bin = min(-(-(cells + 1) // bins) + 1, cells)
    return max((largest_bin - 1).bit_length(), 1)


def _better(a: Best, b: Best) -> Best:
    if len(a) == 1:
        return (jnp.maximum(a[0], b[0]),)
    a_wins = (a[0] > b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
    return jnp.maximum(a[0], b[0]), jnp.where(a_wins, a[1], b[1])


def _table(cells: Best, levels: tuple[int, int]) -> Best:
    """[A, B, H, W, D]: entry (a, b, y, x) is the best of the 2^a x 2^b window whose corner is (y, x).

    The cells stand in one line, so a window that leaves the map takes in other cells. No bin looks it up.
    """
    height, width, depth = cells[0].shape

    def doublings(best: Best, count: int, step: int) -> Best:
        found = [best]
        for level in range(count - 1):
            ahead = tuple(x.take(jnp.arange(len(x)) + (step << level), axis=0, mode="clip") for x in found[-1])
            found.append(lax.optimization_barrier(_better(found[-1], ahead)))  # or XLA computes it for each use
        return tuple(jnp.concatenate(parts) for parts in zip(*found, strict=True))

    across = doublings(tuple(x.reshape(-1, depth) for x in cells), levels[1], 1)
    return tuple(x.reshape(*levels, height, width, depth) for x in doublings(across, levels[0], width))


def _look_up(table: Best, rows: _Bins, columns: _Bins) -> Best:
    row_levels, column_levels, height, width, depth = table[0].shape

    def level(bins: _Bins, count: int) -> Array:
        return jnp.minimum(31 - lax.clz(jnp.maximum(bins.end - bins.start, 1)), count - 1)

    a, b = level(rows, row_levels), level(columns, column_levels)

    def window(i: Array | int, j: Array | int) -> Best:
        y = jnp.clip(jnp.minimum(rows.start + (i << a), rows.end - (1 << a)), 0, height - 1)
        x = jnp.clip(jnp.minimum(columns.start + (j << b), columns.end - (1 << b)), 0, width - 1)
        index = ((a * column_levels * height + y) * width)[:, :, None] + (b * height * width + x)[:, None, :]
        return tuple(part.reshape(-1, depth).at[index].get(mode="promise_in_bounds") for part in table)

    best = _better(_better(window(0, 0), window(0, 1)), _better(window(1, 0), window(1, 1)))

    # Only a box that reaches far off the map has bins that need more windows.
    down = jnp.max((rows.end - rows.start - 1) >> a, initial=1) + 1
    across = jnp.max((columns.end - columns.start - 1) >> b, initial=1) + 1
    more = jnp.where((down > 2) | (across > 2), down * across, 0)
    return lax.fori_loop(0, more, lambda n, best: _better(best, window(n // across, n % across)), best)
