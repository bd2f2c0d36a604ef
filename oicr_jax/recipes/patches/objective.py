"""The losses of box heads that start from the patch maps' seeds, each later head taught by the one before it."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.method import losses
from oicr_jax.method.labels import label_by_seeds
from oicr_jax.method.objective import Outputs, seed_rule
from oicr_jax.method.seeds import Seeds
from oicr_jax.ops.boxes import box_iou, decode_boxes, mean_boxes

_APART = 0.1  # a first seed whose IoU with every chosen one is lower marks another object


def box_losses(
    outputs: Outputs,
    boxes: Float[Array, "R 4"],
    image_labels: Bool[Array, "C"],
    valid: Bool[Array, "R"],
    method: ConfigDict,
    key: Array,
    teacher_seeds: Seeds | None = None,
) -> dict[str, Float[Array, ""]]:
    """The terms of the loss, by name. `outputs.midn` is the maps' score of each box; it ranks a head's seeds too."""
    assert teacher_seeds is not None and outputs.midn is not None
    choose_seeds = seed_rule(method)

    terms = {}
    seeds = teacher_seeds
    for head in outputs.classifiers:
        assert head.deltas is not None
        targets = label_by_seeds(
            seeds, boxes, valid, len(image_labels), method.iou_threshold, method.ignore_below, weighted=False
        )
        terms[f"loss_{head.name}"] = losses.refinement_loss(head.logits, targets.labels, targets.weights, valid)
        terms[f"loss_{head.name}_far"] = absence_loss(head.logits, image_labels, valid & (targets.weights == 0), valid)
        terms[f"loss_{head.name}_boxes"] = losses.box_loss(head.deltas, boxes, targets, valid)

        scores = jax.lax.stop_gradient(jnp.where(valid[:, None], head.scores * outputs.midn, 0))
        corrected = jax.lax.stop_gradient(jnp.where(valid[:, None], decode_boxes(boxes, head.deltas[:, 0]), 0))
        chosen = choose_seeds(scores, corrected, image_labels, valid)
        seeds = refined_seeds(chosen, scores, corrected, teacher_seeds, method.iou_threshold)
    return terms


def refined_seeds(
    chosen: Seeds, scores: Float[Array, "R C"], boxes: Float[Array, "R 4"], first: Seeds, iou_threshold: float
) -> Seeds:
    """A head's `chosen` seeds, each moved to the score-weighted mean of the boxes on it, and the `first` seeds that
    lie apart from them: the other objects of a photo."""
    votes = jnp.where(box_iou(chosen.boxes, boxes) > iou_threshold, scores.T[chosen.labels], 0)
    chosen = chosen._replace(boxes=mean_boxes(votes, boxes, chosen.boxes))
    apart = ~jnp.any(chosen.valid & (box_iou(first.boxes, chosen.boxes) >= _APART), axis=1)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), chosen, first._replace(valid=first.valid & apart))


def absence_loss(
    logits: Float[Array, "R C+1"], image_labels: Bool[Array, "C"], far: Bool[Array, "R"], valid: Bool[Array, "R"]
) -> Float[Array, ""]:
    """A box `far` from every seed may hold an object that no seed marks. It is taught only that it holds no class
    that the photo lacks. The mean is over the valid boxes."""
    log_probabilities = jax.nn.log_softmax(jnp.where(far[:, None], logits, 0))
    allowed = jax.nn.logsumexp(log_probabilities, axis=1, where=jnp.append(image_labels, True))
    return -jnp.where(far, allowed, 0).sum() / jnp.maximum(valid.sum(), 1)
