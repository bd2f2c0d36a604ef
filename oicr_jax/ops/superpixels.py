"""Candidate boxes from superpixels that merge by their features and colours.

Superpixels have the photo's own edges, and a backbone's features know which belong together. A map of superpixels has
a whole number of pixels for each cell of the features, at most 256 a side, and the number MOST in its padding.
"""

import itertools
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt8

MOST = 1024
_FOLDED_WIDTH = 64  # merging by sums of channels finds as many objects as by all of them
_COLOUR_WEIGHT = 2  # beside features of length 1
_SAME_WITHIN, _SMALLEST = 6, 5  # in pixels of the map
_SLOT_BITS = 14
_EMPTY = 2**32 - 1

# Of merging pairs of regions: from their squared distance, their two sizes and the area of the box around both.
_Cost = Callable[[Array, Array, Array, Array], Array]


def superpixel_means(
    values: Float[Array, "H W D"], extent: Int[Array, "2"], superpixels: Int[Array, "h w"]
) -> Float[Array, "MOST D"]:
    """Of `values` when they are enlarged bilinearly. The weights are integers, so a GPU adds them up repeatably."""
    zoom, (height, width, _) = len(superpixels) // len(values), values.shape

    def taps(pixels: int, cells: Array) -> list[tuple[Array, Array]]:
        low, share = jnp.divmod(2 * jnp.arange(pixels) + 1 - zoom, 2 * zoom)
        return [(jnp.clip(low, 0, cells - 1), 2 * zoom - share), (jnp.clip(low + 1, 0, cells - 1), share)]

    weights = jnp.zeros((MOST, height * width), jnp.int32)
    for (y, down), (x, across) in itertools.product(*map(taps, superpixels.shape, extent)):
        weights = weights.at[superpixels, y[:, None] * width + x].add(down[:, None] * across, mode="drop")
    shares = weights.astype(jnp.float32)
    return shares @ values.reshape(height * width, -1) / jnp.maximum(shares.sum(axis=1, keepdims=True), 1)


def candidate_boxes(
    grid: Float[Array, "H W D"],
    extent: Int[Array, "2"],
    superpixels: Int[Array, "h w"],
    pairs: Array,
    most: int,
    colours: Float[Array, "MOST 3"] | None = None,
) -> tuple[UInt8[Array, "most 4"], Bool[Array, "most"]]:
    """Boxes in the map's pixels, and which rows hold one. `pairs` [E, 2] are the superpixels that touch.

    With their `colours` they merge twice: by features and colour, and by colour alone, which parts objects that the
    features do not.
    """
    folded = jnp.pad(grid.astype(jnp.float32), ((0, 0), (0, 0), (0, -grid.shape[2] % _FOLDED_WIDTH)))
    folded = folded.reshape(*grid.shape[:2], -1, _FOLDED_WIDTH).sum(axis=2)
    folded *= jax.lax.rsqrt(jnp.square(folded).sum(axis=2, keepdims=True) + 1e-12)
    y, x = jnp.indices(superpixels.shape)
    corners = jnp.full((MOST, 4), -256).at[superpixels].max(jnp.stack([-x, -y, x, y], axis=2), mode="drop")
    sizes = jnp.zeros(MOST, jnp.int32).at[superpixels].add(1, mode="drop").astype(jnp.float32)
    features, merge = superpixel_means(folded, extent, superpixels), partial(_merge, sizes, corners, pairs)

    table = _noted(jnp.full(1 << _SLOT_BITS, _EMPTY, jnp.uint32), corners, sizes > 0)
    table = _noted(table, corners.max(axis=0)[None], jnp.ones(1, bool), smallest=0)  # so that every photo has a box
    if colours is not None:
        table = merge(colours, lambda distance, _, __, area: jnp.sqrt(distance) + area / sizes.sum(), table)
        features = jnp.hstack([features, _COLOUR_WEIGHT * colours])
    table = merge(features, _compact_ward, table)
    (slots,) = jnp.nonzero(table != jnp.uint32(_EMPTY), size=most, fill_value=-1)
    return jax.lax.bitcast_convert_type(table[slots], jnp.uint8), slots >= 0


def _compact_ward(distance: Array, size: Array, other_size: Array, area: Array) -> Array:
    """Ward's cost, times the square root of how much larger the two regions' box is than they are."""
    total = size + other_size
    return distance * size * other_size / total * jnp.sqrt(area / total)


def _merge(
    sizes: Float[Array, "N"],
    corners: Int[Array, "N 4"],
    pairs: Array,
    features: Float[Array, "N D"],
    cost: _Cost,
    table: Array,
) -> Array:
    """In each round, regions that are each other's cheapest neighbour merge. The box around every two that touch is
    noted in `table`, merged or not. `corners` are (-x1, -y1, x2, y2), so that the union of two boxes is their maximum.
    """
    numbers = jnp.arange(len(sizes))

    def one_round(state: tuple[Array, ...]) -> tuple[Array, ...]:
        features, sizes, corners, pairs, table = state
        a, b = pairs.T
        unions, distances = jnp.maximum(corners[a], corners[b]), jnp.square(features[a] - features[b]).sum(axis=1)
        costs = jnp.nan_to_num(cost(distances, sizes[a], sizes[b], (unions[:, :2] + unions[:, 2:] + 1).prod(axis=1)))
        ends, others, costs = jnp.append(a, b), jnp.append(b, a), jnp.tile(jnp.where(a != b, costs, jnp.inf), 2)
        is_cheapest = (costs == jnp.full(len(sizes), jnp.inf).at[ends].min(costs)[ends]) & (ends != others)
        wish = jnp.full(len(sizes), len(sizes)).at[ends].min(jnp.where(is_cheapest, others, len(sizes)))
        partner = jnp.where(wish.at[wish].get(mode="fill", fill_value=-1) == numbers, wish, numbers)
        gained = jnp.where(partner != numbers, sizes[partner], 0)
        features += (features[partner] - features) * (gained / jnp.maximum(sizes + gained, 1))[:, None]
        merged = features, sizes + gained, jnp.maximum(corners, corners[partner]), jnp.minimum(partner, numbers)[pairs]
        return *merged, _noted(table, unions, a != b)

    start: tuple[Array, ...] = features, sizes, corners, pairs.astype(jnp.int32), table
    return jax.lax.while_loop(lambda state: jnp.any(state[3][:, 0] != state[3][:, 1]), one_round, start)[-1]


def _noted(table: Array, corners: Int[Array, "E 4"], valid: Bool[Array, "E"], smallest: int = _SMALLEST) -> Array:
    """A hash table of boxes, four bytes each, in which boxes that are about the same share a slot."""
    boxes, valid = jnp.abs(corners), valid & ((corners[:, :2] + corners[:, 2:] + 1).min(axis=1) >= smallest)
    exact, rounded = (
        jax.lax.bitcast_convert_type(x.astype(jnp.uint8), jnp.uint32)
        for x in (boxes, (boxes + _SAME_WITHIN // 2) // _SAME_WITHIN)
    )
    slots = (rounded * jnp.uint32(2654435761)) >> (32 - _SLOT_BITS)  # Knuth's multiplicative hash
    return table.at[slots].min(jnp.where(valid, exact, jnp.uint32(_EMPTY)))
