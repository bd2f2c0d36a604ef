"""Eq. 5: the losses of all the heads on one image, each head taught by the one before it."""

import pkgutil
from functools import partial
from typing import NamedTuple

import jax
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.method import losses
from oicr_jax.method.labels import label_by_seeds, sample_by_seeds
from oicr_jax.method.seeds import SeedRule, Seeds, mist_seeds, pcl_seeds, top_seeds, voted_seeds


class Classifier(NamedTuple):
    """The output of a refinement head or of the Fast R-CNN head."""

    name: str
    logits: Float[Array, "R C+1"]
    deltas: Float[Array, "R C 4"] | None = None

    @property
    def scores(self) -> Float[Array, "R C"]:
        return jax.nn.softmax(self.logits)[:, :-1]


class Outputs(NamedTuple):
    midn: Float[Array, "R C"] | None
    classifiers: list[Classifier]


def image_losses(
    outputs: Outputs,
    boxes: Float[Array, "R 4"],
    image_labels: Bool[Array, "C"],
    valid: Bool[Array, "R"],
    method: ConfigDict,
    key: Array,
    teacher_seeds: Seeds | None = None,
) -> dict[str, Float[Array, ""]]:
    """The terms of the loss, by name. A network with no MIDN starts from `teacher_seeds`."""
    terms = {}
    background = len(image_labels)
    choose_seeds = seed_rule(method)
    scores = outputs.midn
    if scores is not None:
        terms["loss_midn"] = losses.image_loss(
            scores, image_labels, valid, method.image_loss_divisor, method.clip_image_scores
        )

    for k, head in enumerate(outputs.classifiers):
        if scores is None:
            assert teacher_seeds is not None
            seeds = teacher_seeds
        else:
            seeds = choose_seeds(jax.lax.stop_gradient(scores), boxes, image_labels, valid)

        if method.sampled_proposals:
            targets = sample_by_seeds(seeds, boxes, valid, background, method.sampled_proposals, key)
            counted = targets.weights > 0
        else:
            targets = label_by_seeds(
                seeds, boxes, valid, background, method.iou_threshold, method.ignore_below, method.weighted
            )
            counted = valid

        if method.bags:
            loss = losses.bag_loss(head.logits, targets, counted)
        else:
            loss = losses.refinement_loss(head.logits, targets.labels, targets.weights, counted)
        factor = method.first_head_factor if k == 0 else 1
        terms[f"loss_{head.name}"] = factor * loss
        if head.deltas is not None:
            counted = counted if method.box_loss_counts_ignored else targets.weights > 0
            terms[f"loss_{head.name}_boxes"] = factor * losses.box_loss(head.deltas, boxes, targets, counted)
        scores = head.scores
    return terms


def seed_rule(method: ConfigDict) -> SeedRule:
    """The rule that `method.seed_rule` names. Only training calls this, so no checkpoint imports anything."""
    name = method.seed_rule
    built_in: dict[str, SeedRule] = {
        "top": partial(top_seeds, distinct=method.distinct_seeds),
        "voted": voted_seeds,
        "mist": mist_seeds,
        "pcl": partial(pcl_seeds, best=method.best_centres, distinct=method.distinct_seeds and method.best_centres),
    }
    if name in built_in:
        return built_in[name]
    try:
        rule = pkgutil.resolve_name(name) if ":" in name else None
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f'config.method.seed_rule: cannot import "{name}" ({error}). '
            "Put the module beside the config file, or on PYTHONPATH."
        ) from None
    if not callable(rule):
        raise InputError(
            f'config.method.seed_rule: "{name}" is no rule. Use top, voted, mist, pcl or "module:function".'
        )
    return rule
