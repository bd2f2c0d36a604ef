"""Candidate boxes from superpixels that merge by their features and colours.

Superpixels have the photo's own edges, and a backbone's features know which belong together. A map of superpixels has
a whole number of pixels for each cell of the features, at most 256 a side, and the number MOST in its padding.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

MOST = 1024
_FOLDED_WIDTH = 64  # merging by sums of channels finds as many objects as by all of them
_COLOUR_WEIGHT = 2  # beside features of length 1
_SAME_WITHIN = 6  # boxes that are equal on a grid of this many of the map's pixels count as one
_SMALLEST_SIDE = 5  # in the map's pixels
_LARGEST_MAP = 256
_SLOT_BITS = 14
_EMPTY = 2**32 - 1
_KNUTH_FACTOR = 2654435761  # of his multiplicative hash

# Of merging pairs of regions: from their squared distance, their two sizes and the area of the box around both.
_Cost = Callable[[Array, Array, Array, Array], Array]
_Table = UInt32[Array, "slots"]  # a hash table of boxes, four bytes each


class _Graph(NamedTuple):
    features: Float[Array, "N D"]
    sizes: Float[Array, "N"]
    corners: Int[Array, "N 4"]  # (-x1, -y1, x2, y2), so that the union of two boxes is their maximum
    pairs: Int[Array, "E 2"]  # the regions that touch


def superpixel_means(
    values: Float[Array, "H W D"], extent: Int[Array, "2"], superpixels: Int[Array, "h w"]
) -> Float[Array, "MOST D"]:
    """Of `values` when they are enlarged bilinearly. The weights are integers, so a GPU adds them up repeatably."""
    height, width, _ = values.shape
    zoom = len(superpixels) // height

    def taps(pixels: int, cells: Array) -> list[tuple[Array, Array]]:
        """For each pixel along one axis, the two cells that it lies between, and their weights."""
        low, share = jnp.divmod(2 * jnp.arange(pixels) + 1 - zoom, 2 * zoom)
        return [(jnp.clip(low, 0, cells - 1), 2 * zoom - share), (jnp.clip(low + 1, 0, cells - 1), share)]

    rows = taps(superpixels.shape[0], extent[0])
    columns = taps(superpixels.shape[1], extent[1])
    weights = jnp.zeros((MOST, height * width), jnp.int32)
    for (y, down), (x, across) in itertools.product(rows, columns):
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
    y, x = jnp.indices(superpixels.shape)
    corners = jnp.full((MOST, 4), -_LARGEST_MAP).at[superpixels].max(jnp.stack([-x, -y, x, y], axis=2), mode="drop")
    sizes = jnp.zeros(MOST, jnp.int32).at[superpixels].add(1, mode="drop").astype(jnp.float32)
    features = superpixel_means(_folded(grid), extent, superpixels)
    pairs = pairs.astype(jnp.int32)

    table = jnp.full(1 << _SLOT_BITS, _EMPTY, jnp.uint32)
    table = _with_boxes(table, corners, sizes > 0)
    whole_photo = corners.max(axis=0)[None]
    table = _with_boxes(table, whole_photo, jnp.ones(1, bool), smallest_side=0)  # so that every photo has a box

    def colour_cost(distance: Array, size: Array, other_size: Array, area: Array) -> Array:
        return jnp.sqrt(distance) + area / sizes.sum()

    if colours is not None:
        table = _merge(_Graph(colours, sizes, corners, pairs), colour_cost, table)
        features = jnp.hstack([features, _COLOUR_WEIGHT * colours])
    table = _merge(_Graph(features, sizes, corners, pairs), _compact_ward, table)

    (slots,) = jnp.nonzero(table != jnp.uint32(_EMPTY), size=most, fill_value=-1)
    return jax.lax.bitcast_convert_type(table[slots], jnp.uint8), slots >= 0


def _folded(grid: Float[Array, "H W D"]) -> Float[Array, "H W folded"]:
    """Sums of channels, of length 1."""
    padded = jnp.pad(grid.astype(jnp.float32), ((0, 0), (0, 0), (0, -grid.shape[2] % _FOLDED_WIDTH)))
    folded = padded.reshape(*grid.shape[:2], -1, _FOLDED_WIDTH).sum(axis=2)
    return folded * jax.lax.rsqrt(jnp.square(folded).sum(axis=2, keepdims=True) + 1e-12)


def _compact_ward(distance: Array, size: Array, other_size: Array, area: Array) -> Array:
    """Ward's cost, times the square root of how much larger the two regions' box is than they are."""
    total = size + other_size
    return distance * size * other_size / total * jnp.sqrt(area / total)


def _merge(graph: _Graph, cost: _Cost, table: _Table) -> _Table:
    """Merges regions in rounds until one is left. The box around every two that touch joins `table`, merged or not."""

    def has_pairs(state: tuple[_Graph, _Table]) -> Array:
        a, b = state[0].pairs.T
        return jnp.any(a != b)

    def one_round(state: tuple[_Graph, _Table]) -> tuple[_Graph, _Table]:
        graph, table = state
        a, b = graph.pairs.T
        unions = jnp.maximum(graph.corners[a], graph.corners[b])
        distances = jnp.square(graph.features[a] - graph.features[b]).sum(axis=1)
        costs = jnp.nan_to_num(cost(distances, graph.sizes[a], graph.sizes[b], _sides(unions).prod(axis=1)))

        partners = _mutual_partners(graph.pairs, costs, len(graph.sizes))
        return _joined(graph, partners), _with_boxes(table, unions, a != b)

    _, table = jax.lax.while_loop(has_pairs, one_round, (graph, table))
    return table


def _mutual_partners(pairs: Int[Array, "E 2"], costs: Float[Array, "E"], count: int) -> Int[Array, "N"]:
    """Regions that are each other's cheapest neighbour are partners. Every other region is its own."""
    a, b = pairs.T
    ends = jnp.append(a, b)
    others = jnp.append(b, a)
    costs = jnp.tile(jnp.where(a != b, costs, jnp.inf), 2)

    lowest = jnp.full(count, jnp.inf).at[ends].min(costs)
    is_cheapest = (costs == lowest[ends]) & (ends != others)
    wishes = jnp.full(count, count).at[ends].min(jnp.where(is_cheapest, others, count))

    numbers = jnp.arange(count)
    is_mutual = wishes.at[wishes].get(mode="fill", fill_value=-1) == numbers
    return jnp.where(is_mutual, wishes, numbers)


def _joined(graph: _Graph, partners: Int[Array, "N"]) -> _Graph:
    """Two partners go on under the lower of their numbers."""
    numbers = jnp.arange(len(partners))
    gained = jnp.where(partners != numbers, graph.sizes[partners], 0)
    sizes = graph.sizes + gained

    step = (gained / jnp.maximum(sizes, 1))[:, None]
    features = graph.features + (graph.features[partners] - graph.features) * step
    corners = jnp.maximum(graph.corners, graph.corners[partners])
    pairs = jnp.minimum(partners, numbers)[graph.pairs]
    return _Graph(features, sizes, corners, pairs)


def _with_boxes(
    table: _Table, corners: Int[Array, "E 4"], valid: Bool[Array, "E"], smallest_side: int = _SMALLEST_SIDE
) -> _Table:
    """Boxes that are about the same share a slot."""
    boxes = jnp.abs(corners)
    valid = valid & (_sides(corners).min(axis=1) >= smallest_side)

    rounded = _packed((boxes + _SAME_WITHIN // 2) // _SAME_WITHIN)
    slots = (rounded * jnp.uint32(_KNUTH_FACTOR)) >> (32 - _SLOT_BITS)
    return table.at[slots].min(jnp.where(valid, _packed(boxes), jnp.uint32(_EMPTY)))


def _sides(corners: Int[Array, "E 4"]) -> Int[Array, "E 2"]:
    return corners[:, :2] + corners[:, 2:] + 1


def _packed(boxes: Int[Array, "E 4"]) -> UInt32[Array, "E"]:
    return jax.lax.bitcast_convert_type(boxes.astype(jnp.uint8), jnp.uint32)
