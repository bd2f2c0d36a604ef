"""The answers beside the classes: objects that are unknown, and people and vehicles."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from oicr_jax.data.views import AnyArray
from oicr_jax.inference.detections import FLAGS
from oicr_jax.method.thresholds import calibrated
from oicr_jax.ops.boxes import box_iou
from oicr_jax.ops.pairs import Pairs, best_pairs, without_clashes
from oicr_jax.recipes.owl.heads import Boxes
from oicr_jax.recipes.owl.network import Measured
from oicr_jax.recipes.owl.words import EVERYDAY_THINGS

ANIMAL_THRESHOLD = 0.05  # for the names alone, where no tag says how an empty photo scores

_FLAG_WORDS = {"person": ("person",), "vehicle": ("vehicle", "car", "truck")}
_FLAG_THRESHOLD = 0.1
_KINDS_OF_ANIMAL = ("animal", "bird", "fish", "insect", "reptile", "pet", "livestock")  # "mammal" is near "person"
_LEAST_ANIMAL_CLASSES = 0.25  # as a share of the classes
_MOST_BOXES = 40  # of each answer, before suppression
_SAME_OBJECT_IOU = 0.45
_TINY = 1e-30


class ByWords(NamedTuple):
    """OWL-ViT's own scores for each box."""

    animal: Float[Array, "R"]  # 0 unless the classes are animals
    flags: Float[Array, "R 2"]  # in the order of FLAGS

    @classmethod
    def of(cls, boxes: Boxes, measured: Measured) -> "ByWords":
        def best_of(words: Sequence[str]) -> Float[Array, "R"]:
            return jax.nn.sigmoid(boxes.thing_logits[:, [EVERYDAY_THINGS.index(word) for word in words]].max(axis=1))

        animal = best_of(("animal", "bird"))
        flags = jnp.stack([best_of(_FLAG_WORDS[name]) for name in FLAGS], axis=1)
        flags *= (flags / jnp.maximum(flags, animal[:, None] + _TINY)) ** 4  # or a skunk would be a person too
        return cls(jnp.where(are_animals(measured.names[...], measured.things[...]), animal, 0), flags)


def are_animals(names: Float[AnyArray, "C E"], things: Float[AnyArray, "T E"]) -> Bool[Array, ""]:
    """Whether the everyday thing that is nearest to a class's name is often an animal. Both are embeddings."""
    is_animal = jnp.asarray(np.isin(EVERYDAY_THINGS, _KINDS_OF_ANIMAL), jnp.float32)
    return is_animal[(names @ things.T).argmax(axis=1)].mean() >= _LEAST_ANIMAL_CLASSES


def presence(class_scores: Float[Array, "N C"], animal_scores: Float[Array, "N"]) -> Float[Array, "N"]:
    """How likely anything is there, whatever it is. The classes' scores must be calibrated."""
    return jnp.maximum(class_scores.max(axis=1), animal_scores)


def unknown(
    is_there: Float[Array, "R"], threshold: Float[Array, ""], scores: Float[Array, "R C"], boxes: Float[Array, "R 4"]
) -> Pairs:
    """The likeliest objects, each with its best class. `Detections.above` drops those that get a class after all.

    The threshold is for a photo's plainest object. Far weaker ones are mostly its parts or clutter, so they lose more.
    """
    best, rows = jax.lax.top_k(is_there, min(_MOST_BOXES, len(is_there)))
    best *= best / (best[0] + _TINY)
    as_one_class = _apart(Pairs(boxes[rows], calibrated(best, threshold), jnp.zeros_like(rows), kept=best > 0))
    return as_one_class._replace(labels=scores[rows].argmax(axis=1))


def flagged(flags: Float[Array, "R 2"], boxes: Float[Array, "R 4"]) -> Pairs:
    return _apart(best_pairs(calibrated(flags, jnp.array(_FLAG_THRESHOLD)), boxes, _MOST_BOXES))


def _apart(pairs: Pairs) -> Pairs:
    return without_clashes(pairs, box_iou(pairs.boxes, pairs.boxes) > _SAME_OBJECT_IOU)
