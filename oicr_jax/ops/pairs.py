"""A list of pairs of a box and a class, with a mask. It is what NMS gives, and seeds are picked from one too.

A list of a photo's best pairs hardly grows with the number of classes, and so neither does the cost of suppression.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from oicr_jax.ops.nms import survivors


class Pairs(NamedTuple):
    boxes: Float[Array, "K 4"]
    scores: Float[Array, "K"]
    labels: Int[Array, "K"]
    kept: Bool[Array, "K"]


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
