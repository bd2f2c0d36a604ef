"""What the heads are taught: seeds from the head before or from a person, soft targets around them, and the losses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.method.seeds import Seeds
from oicr_jax.ops.boxes import box_iou, encode_boxes
from oicr_jax.recipes.owl.pairs import best_pairs, nesting, without_clashes

_SEED_SLOTS = 128  # for all of a photo's tags together, before suppression
_TOUCHING = 0.1  # an IoU
_CORRECTABLE = 0.4  # a box with a higher IoU with a drawn one learns to move there
_HUBER_WIDTH = 0.3
_TINY = 1e-20


class Targets(NamedTuple):
    scores: Float[Array, "R C"]
    taught: Bool[Array, "R C"]


def pick_seeds(
    scores: Float[Array, "R C"], boxes: Float[Array, "R 4"], tags: Bool[Array, "C"], method: ConfigDict
) -> Seeds:
    """The paper takes a tag's best box. This takes every good box that lies apart from the better ones.

    A seed's score is its share of its tag's best.
    """
    shares = jnp.where(tags, scores / (scores.max(axis=0) + _TINY), 0)
    pairs = best_pairs(shares, boxes, _SEED_SLOTS)

    overlaps = box_iou(pairs.boxes, pairs.boxes) > method.seed_overlap
    pairs = without_clashes(pairs, overlaps | (nesting(pairs.boxes) > method.seed_nesting))
    return Seeds(pairs.boxes, pairs.labels, pairs.scores, pairs.kept & (pairs.scores > method.doubt_share))


def targets_from(seeds: Seeds, boxes: Float[Array, "R 4"], classes: int, method: ConfigDict) -> Targets:
    """A box's target rises from 0 at the IoU threshold to the root of its seed's score at an IoU of 1.

    So of the boxes on an object the tightest learns to score highest. A box on a doubtful seed alone is not taught.
    """
    iou = box_iou(seeds.boxes, boxes)
    is_sure = seeds.valid & (seeds.scores > method.seed_share)

    def highest(values: Float[Array, "S R"], counts: Bool[Array, "S"]) -> Float[Array, "R C"]:
        by_class = jax.ops.segment_max(jnp.where(counts[:, None], values, 0), seeds.labels, classes)
        return jnp.maximum(by_class.T, 0)

    closeness = (iou - method.iou_threshold) / (1 - method.iou_threshold + _TINY)
    scores = highest(closeness * jnp.sqrt(seeds.scores)[:, None], is_sure)

    is_doubtful = highest(iou, seeds.valid) > method.iou_threshold
    touches_sure = highest(iou, is_sure) >= _TOUCHING
    return Targets(scores, taught=touches_sure | ~is_doubtful)


def focal_loss(logits: Float[Array, "R C"], targets: Targets, judged: Bool[Array, "C"]) -> Float[Array, ""]:
    """The cross entropy times |score - target|, which leaves out the many boxes that are plainly background.

    Dividing by the root of the targets' sum lets a crowded photo count for more than others, but not by its count.
    """
    errors = jnp.abs(jax.nn.sigmoid(logits) - targets.scores)
    losses = optax.sigmoid_binary_cross_entropy(logits, targets.scores) * errors
    return jnp.where(targets.taught & judged, losses, 0).sum() / jnp.sqrt(jnp.maximum(targets.scores.sum(), 1))


def correction_loss(deltas: Float[Array, "R 4"], boxes: Float[Array, "R 4"], drawn: Seeds) -> Float[Array, ""]:
    """Only a person's boxes can teach this, as every seed is one of OWL-ViT's own."""
    iou = jnp.where(drawn.valid & (drawn.scores == 1), box_iou(boxes, drawn.boxes), 0)
    is_near = iou.max(axis=1, keepdims=True) > _CORRECTABLE
    wanted = jnp.where(is_near, encode_boxes(boxes, drawn.boxes[iou.argmax(axis=1)]), 0)

    losses = optax.huber_loss(deltas, wanted, delta=_HUBER_WIDTH)
    return jnp.where(is_near, losses, 0).sum() / jnp.sqrt(jnp.maximum(is_near.sum(), 1))
