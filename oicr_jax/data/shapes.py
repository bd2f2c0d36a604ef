"""A few padded shapes that hold every image, so that the step compiles only a few times."""

import collections
from collections.abc import Iterable, Sequence

import numpy as np

Size = tuple[int, int]  # height, width

_GRID = 8
_SMALLEST = 32
_NEGLIGIBLE_WASTE = 0.04


def round_up(value: int, step: int) -> int:
    return -(-value // step) * step


def plan_shapes(sizes: Iterable[Size], most: int) -> list[Size]:
    """Starts with a shape for each size, and merges the pair that adds the least padding until at most
    `most` are left and a further merge would waste more than it is worth."""
    counted = collections.Counter(_on_grid(size, _GRID) for size in sizes)
    shapes = np.array(sorted(counted), np.int64)
    counts = np.array([counted[height, width] for height, width in shapes.tolist()], np.float64)

    def merge_costs(i: int) -> np.ndarray:
        areas = shapes.prod(axis=1)
        merged = np.maximum(shapes, shapes[i]).prod(axis=1)
        costs = counts * (merged - areas) + counts[i] * (merged - areas[i])
        return np.where((counts > 0) & (np.arange(len(shapes)) != i), costs, np.inf)

    costs = np.array([merge_costs(i) for i in range(len(shapes))])
    allowance = _NEGLIGIBLE_WASTE * counts @ shapes.prod(axis=1)
    for left in range(len(shapes), 1, -1):
        i, j = divmod(int(costs.argmin()), len(shapes))
        allowance -= costs[i, j]
        if left <= most and allowance < 0:
            break
        shapes[i] = np.maximum(shapes[i], shapes[j])
        counts[i] = counts[i] + counts[j]
        counts[j] = 0
        costs[i] = costs[:, i] = merge_costs(i)
        costs[j] = costs[:, j] = np.inf
    return sorted(((height, width) for height, width in shapes[counts > 0].tolist()), key=np.prod)


def plan_rows(counts: Iterable[int], most: int) -> list[int]:
    """At most `most` numbers of rows to pad these counts of proposals to, the smallest first."""
    return [rows for rows, _ in plan_shapes(((round_up(count, _SMALLEST), 1) for count in counts), most)]


def coarse_rows(count: int) -> int:
    """The number of rows to pad to where there is no plan: a power of two."""
    return max(1 << (count - 1).bit_length(), 256)


def row_choices(platform: str, max_shapes: int) -> int:
    """A CPU skips the padding rows. An accelerator pays for them, so it spends half of its shapes on having fewer."""
    return 1 if platform == "cpu" else min(2, max_shapes)


def padded_shape(size: Size, shapes: Sequence[Size] = (), grid: int = 64) -> Size:
    """The smallest planned shape that holds `size`, or else `size` on a coarse grid."""
    return next((s for s in shapes if s[0] >= size[0] and s[1] >= size[1]), None) or _on_grid(size, grid)


def enclosing(sizes: Iterable[Size]) -> Size:
    heights, widths = zip(*sizes, strict=True)
    return max(heights), max(widths)


def _on_grid(size: Size, step: int) -> Size:
    return max(round_up(size[0], step), _SMALLEST), max(round_up(size[1], step), _SMALLEST)
