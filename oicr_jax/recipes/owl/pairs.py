"""A photo's best pairs of a box and a class. Seeds and detections are both picked from such a list.

Its length hardly depends on the number of classes, and so neither do the time and the memory of suppression.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from oicr_jax.data.views import AnyArray
from oicr_jax.inference.detections import Detections
from oicr_jax.ops.boxes import box_iou, box_sides
from oicr_jax.ops.nms import survivors


class Pairs(NamedTuple):
    boxes: Float[AnyArray, "K 4"]
    scores: Float[AnyArray, "K"]
    labels: Int[AnyArray, "K"]
    kept: Bool[AnyArray, "K"]

    def detections(self, classes: tuple[str, ...], most: int) -> Detections:
        boxes, scores, labels, kept = jax.device_get(self)
        found = Detections(boxes[kept], scores[kept], labels[kept].astype(np.int32), classes)
        return found.best_first(most)


def highest(scores: Float[Array, "R C"], count: int) -> tuple[Float[Array, "K"], Int[Array, "K"], Int[Array, "K"]]:
    """The `count` highest scores, best first, with their rows and their columns."""
    values, places = jax.lax.top_k(scores.ravel(), min(count, scores.size))
    return values, places // scores.shape[1], places % scores.shape[1]


def best_pairs(scores: Float[Array, "R C"], boxes: Float[Array, "R 4"], count: int) -> Pairs:
    """The `count` highest scores, best first. Those that are 0 are not kept."""
    values, rows, labels = highest(scores, count)
    return Pairs(boxes[rows], values, labels, kept=values > 0)


def outranks(pairs: Pairs) -> Bool[Array, "K K"]:
    """Whether the row's pair comes before the column's, and is of its class."""
    ranks = jnp.arange(len(pairs.labels))
    return (pairs.labels[:, None] == pairs.labels) & (ranks[:, None] < ranks)


def without_clashes(pairs: Pairs, clashes: Bool[Array, "K K"]) -> Pairs:
    """Non-maximum suppression within each class."""
    return pairs._replace(kept=survivors(outranks(pairs) & clashes, pairs.kept))


def nesting(boxes: Float[Array, "K 4"], others: Float[Array, "M 4"] | None = None) -> Float[Array, "K M"]:
    """For every two boxes, the share of the smaller one that lies in the other."""
    others = boxes if others is None else others
    areas = box_sides(boxes).prod(axis=1)[:, None]
    other_areas = box_sides(others).prod(axis=1)
    iou = box_iou(boxes, others)
    common = iou * (areas + other_areas) / (1 + iou)
    return common / jnp.maximum(jnp.minimum(areas, other_areas), 1e-6)
