"""Non-maximum suppression, box voting, and what a box loses by nesting with a better one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from oicr_jax.ops.boxes import box_iou, box_nesting, mean_boxes


def nms(
    boxes: Float[Array, "R 4"], scores: Float[Array, "R"], valid: Bool[Array, "R"], iou_threshold: float = 0.3
) -> Bool[Array, "R"]:
    """Greedy suppression: keeps a box unless a better box that is kept overlaps it by more than the threshold.

    Of equal scores the first is the better. The rule is applied to all boxes at once until nothing
    changes, which takes a few rounds rather than one for each box.
    """
    index = jnp.arange(len(scores))
    better = (scores[:, None] > scores) | ((scores[:, None] == scores) & (index[:, None] < index))
    suppresses = better & (box_iou(boxes, boxes) > iou_threshold)
    return survivors(suppresses, valid)


def survivors(suppresses: Bool[Array, "R R"], valid: Bool[Array, "R"]) -> Bool[Array, "R"]:
    """The valid rows that no surviving row suppresses. A row may only suppress those that rank below it."""

    def apply_rule(state: tuple[Array, Array]) -> tuple[Array, Array]:
        kept, _ = state
        return valid & ~jnp.any(suppresses & kept[:, None], axis=0), kept

    valid = jnp.asarray(valid)
    return jax.lax.while_loop(lambda state: jnp.any(state[0] != state[1]), apply_rule, (valid, ~valid))[0]


def first_survivors(
    boxes: Float[Array, "R 4"], scores: Float[Array, "R"], valid: Bool[Array, "R"], iou_threshold: float, count: int
) -> tuple[Int[Array, "count"], Bool[Array, "count"]]:
    """The best `count` boxes that `nms` keeps, and which of these slots hold one. It needs no R x R matrix."""

    def take_best(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.where(left, scores, -jnp.inf).argmax()
        apart = (box_iou(boxes[best][None], boxes)[0] <= iou_threshold) & (jnp.arange(len(left)) != best)
        return left & apart, (best, left.any())

    return jax.lax.scan(take_best, valid, length=count)[1]


def vote_boxes(
    boxes: Float[Array, "R 4"], scores: Float[Array, "*K R"], iou_threshold: float, which: Array | slice = slice(None)
) -> Float[Array, "K 4"]:
    """Moves the boxes `which` to the score-weighted mean of those that overlap them (Gidaris and Komodakis, 2015).

    `scores` may have a row for each box that moves.
    """
    return mean_boxes(jnp.where(box_iou(boxes[which], boxes) > iou_threshold, scores, 0), boxes, boxes[which])


def nesting_factors(boxes: Float[Array, "K 4"], outranks: Bool[Array, "K K"], penalty: float) -> Float[Array, "K"]:
    """What is left of each box's score: 1 - penalty x the square of the most that it nests with a better one.

    `outranks` says whether the row's box is better than the column's. NMS lets both pass where their sizes differ
    much, as those of a part, an object and a group do.
    """
    nesting = jnp.where(outranks, box_nesting(boxes, boxes), 0).max(axis=0)
    return 1 - penalty * nesting**2
