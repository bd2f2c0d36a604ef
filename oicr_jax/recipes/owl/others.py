"""The answers beside the classes: objects that are unknown, and people and vehicles. All scores here suit 0.5."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from oicr_jax.inference.detections import FLAGS
from oicr_jax.method.thresholds import calibrated
from oicr_jax.ops.boxes import box_iou
from oicr_jax.ops.pairs import Pairs, best_pairs, without_clashes
from oicr_jax.recipes.owl.words import EVERYDAY_THINGS

_FLAG_WORDS = {"person": ("person",), "vehicle": ("vehicle", "car", "truck")}
_FLAG_THRESHOLD = 0.2
_ANIMAL_WORDS = ("animal", "bird", "fish", "insect", "reptile", "pet", "livestock")  # to OWL-ViT, "mammal" is a person
_LEAST_ANIMAL_CLASSES = 0.25  # as a share of the classes
_MOST_BOXES = 40  # of each answer, before suppression
_SAME_OBJECT_IOU = 0.45
_TINY = 1e-30


def flagged(things: Float[Array, "R T"], boxes: Float[Array, "R 4"]) -> Pairs:
    """People and vehicles, by OWL-ViT's scores for the everyday `things`."""
    scores = jnp.stack([_best_of(things, _FLAG_WORDS[name]) for name in FLAGS], axis=1)
    pairs = best_pairs(calibrated(scores, jnp.array(_FLAG_THRESHOLD)), boxes, _MOST_BOXES)
    return _apart(pairs)


def unknown(
    evidence: Float[Array, "R"], threshold: Array, scores: Float[Array, "R C"], boxes: Float[Array, "R 4"]
) -> Pairs:
    """The likeliest objects, each with the class that `scores` best. `Detections.above` drops those that get a class.

    The threshold is for a photo's plainest object. Far weaker ones are mostly its parts or clutter, so they lose more.
    """
    evidence *= (evidence / jnp.maximum(evidence.max(), _TINY)) ** 2
    best, rows = jax.lax.top_k(evidence, min(_MOST_BOXES, len(evidence)))
    as_one_class = _apart(Pairs(boxes[rows], calibrated(best, threshold), jnp.zeros_like(rows), kept=best > 0))
    return as_one_class._replace(labels=scores[rows].argmax(axis=1))


def animal_scores(things: Float[Array, "R T"]) -> Float[Array, "R"]:
    return _best_of(things, ("animal", "bird"))


def are_animals(names: Float[Array, "C E"], things: Float[Array, "T E"]) -> Bool[Array, ""]:
    """Whether the everyday thing that is nearest to a class's name is often an animal. Both are embeddings."""
    is_animal = jnp.asarray(np.isin(EVERYDAY_THINGS, _ANIMAL_WORDS), jnp.float32)
    return is_animal[(names @ things.T).argmax(axis=1)].mean() >= _LEAST_ANIMAL_CLASSES


def _best_of(things: Float[Array, "R T"], words: Sequence[str]) -> Float[Array, "R"]:
    return things[:, [EVERYDAY_THINGS.index(word) for word in words]].max(axis=1)


def _apart(pairs: Pairs) -> Pairs:
    return without_clashes(pairs, box_iou(pairs.boxes, pairs.boxes) > _SAME_OBJECT_IOU)
