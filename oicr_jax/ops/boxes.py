"""Box geometry. A box is (x1, y1, x2, y2) in pixels with both ends inclusive: its width is x2 - x1 + 1."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Fast R-CNN's factors, which bring each regression target to about unit variance.
_DELTA_FACTORS = (10.0, 10.0, 5.0, 5.0)
_LARGEST_LOG_GROWTH = math.log(1000 / 16)
_LAST_PIXEL = np.array([0, 0, 1, 1], np.float32)


def box_sides(boxes: Float[Array, "... 4"]) -> Float[Array, "... 2"]:
    """Widths and heights."""
    return boxes[..., 2:] - boxes[..., :2] + 1


def box_iou(a: Float[Array, "N 4"], b: Float[Array, "M 4"]) -> Float[Array, "N M"]:
    """The intersection over union of every pair.

    >>> box_iou(jnp.array([[0, 0, 9, 9]]), jnp.array([[0, 0, 9, 4], [10, 0, 19, 9]])).tolist()
    [[0.5, 0.0]]
    """
    overlap, area_a, area_b = _overlap_and_areas(a, b)
    union = area_a + area_b - overlap
    return overlap / jnp.where(union > 0, union, 1)


def box_nesting(a: Float[Array, "N 4"], b: Float[Array, "M 4"]) -> Float[Array, "N M"]:
    """For every pair, the share of the smaller box that lies in the other.

    >>> box_nesting(jnp.array([[0, 0, 9, 9]]), jnp.array([[0, 0, 9, 4], [5, 0, 24, 9]])).tolist()
    [[1.0, 0.5]]
    """
    overlap, area_a, area_b = _overlap_and_areas(a, b)
    smaller = jnp.minimum(area_a, area_b)
    return overlap / jnp.where(smaller > 0, smaller, 1)


def rescale_boxes(boxes: Any, from_size: Any, to_size: Any) -> Any:
    """Boxes [..., 4] on a picture of one (height, width), on a picture of another. NumPy arrays stay on the host."""
    factor_y = to_size[0] / from_size[0]
    factor_x = to_size[1] / from_size[1]
    arrays = boxes.__array_namespace__()
    return boxes * arrays.asarray([factor_x, factor_y, factor_x, factor_y], dtype=np.float32)


def to_edges(boxes: Any) -> Any:
    """From the first and last pixels that a box holds to its outer edges, so that its width is x2 - x1."""
    return boxes + _LAST_PIXEL


def from_edges(boxes: Any) -> Any:
    """The inverse of `to_edges`."""
    return boxes - _LAST_PIXEL


def clip_boxes(boxes: Float[Array, "... 4"], size: Any) -> Float[Array, "... 4"]:
    """To the pixels of a picture of that (height, width)."""
    height, width = size
    return jnp.clip(boxes, 0, jnp.array([width, height, width, height]) - 1)


def grow_boxes(boxes: Float[Array, "... 4"], factor: float) -> Float[Array, "... 4"]:
    """Scales the distance from each box's centre to its corners."""
    reach = (boxes[..., 2:] - boxes[..., :2]) / 2 * factor
    return jnp.concatenate([_centres(boxes) - reach, _centres(boxes) + reach], axis=-1)


def mean_boxes(
    weights: Float[Array, "N R"], boxes: Float[Array, "R 4"], fallback: Float[Array, "N 4"]
) -> Float[Array, "N 4"]:
    """The weighted mean of `boxes` for each row of `weights`; `fallback` where the weights are all 0."""
    total = weights.sum(axis=1, keepdims=True)
    means = jnp.dot(weights / total, boxes, precision="highest")
    return jnp.where(total > 0, jnp.minimum(means, boxes.max(axis=0)), fallback)  # rounding could leave the image


def encode_boxes(boxes: Float[Array, "... 4"], targets: Float[Array, "... 4"]) -> Float[Array, "... 4"]:
    """Fast R-CNN's regression targets: the shift of the centre in box sides, and the log of the growth."""
    shift = (_centres(targets) - _centres(boxes)) / box_sides(boxes)
    growth = jnp.log(box_sides(targets) / box_sides(boxes))
    return jnp.concatenate([shift, growth], axis=-1) * jnp.array(_DELTA_FACTORS)


def decode_boxes(boxes: Float[Array, "... 4"], deltas: Float[Array, "... 4"]) -> Float[Array, "... 4"]:
    """The inverse of `encode_boxes`."""
    shift, growth = jnp.split(deltas / jnp.array(_DELTA_FACTORS), 2, axis=-1)
    centres = _centres(boxes) + shift * box_sides(boxes)
    sides = box_sides(boxes) * jnp.exp(jnp.minimum(growth, _LARGEST_LOG_GROWTH))
    reach = jnp.maximum(sides - 1, 0) / 2
    return jnp.concatenate([centres - reach, centres + reach], axis=-1)


def _centres(boxes: Array) -> Array:
    return (boxes[..., :2] + boxes[..., 2:]) / 2


def _overlap_and_areas(a: Float[Array, "N 4"], b: Float[Array, "M 4"]) -> tuple[Array, Array, Array]:
    """They broadcast to [N, M]."""
    a = jnp.asarray(a, jnp.float32)[:, None]
    b = jnp.asarray(b, jnp.float32)[None]
    width = jnp.minimum(a[..., 2], b[..., 2]) - jnp.maximum(a[..., 0], b[..., 0]) + 1
    height = jnp.minimum(a[..., 3], b[..., 3]) - jnp.maximum(a[..., 1], b[..., 1]) + 1
    return jnp.maximum(width, 0) * jnp.maximum(height, 0), _area(a), _area(b)


def _area(boxes: Array) -> Array:
    sides = jnp.maximum(box_sides(boxes), 0)
    return sides[..., 0] * sides[..., 1]
