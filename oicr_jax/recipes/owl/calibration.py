"""What is measured on a trained network: each class's threshold, and what its objects look like."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from oicr_jax.base import console
from oicr_jax.base.parallel import parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed
from oicr_jax.data.example import Example
from oicr_jax.inference.detections import FINAL
from oicr_jax.method.thresholds import class_thresholds
from oicr_jax.models.weights import Weights, prefixed
from oicr_jax.recipes.owl import detect, network
from oicr_jax.recipes.owl.source import FAST_SHARE, Features, OwlSource
from oicr_jax.training import thresholds

SHARES_OF_TYPICAL = (0.14, 0.17, 0.2, 0.25, 0.3, 0.4)  # a low one lets the lesser objects of a crowd pass

_PHOTOS_FOR_LOOKS = 150  # of each class
_PHOTOS_FOR_SMALL_SIZE = 30  # of each class, where none is held out. Each must go through the transformers again
_STRANGE_SHARE = 0.02  # of a class's own photos, at most this share is taken for a stranger's


def calibrate(
    trained: Checkpoint, source: OwlSource, taught: Sequence[Example], held_out: Sequence[Example]
) -> Weights:
    """The thresholds come from the `held_out` photos. Where there were too few to hold any out, from the others."""
    classes = len(trained.classes)
    photo_counts = np.bincount([tag for example in (*held_out, *taught) for tag in example.tags], minlength=classes)
    has_held_out = any(example.tags for example in held_out)
    if has_held_out:  # the others then only give looks, and a rare class has no use for its own
        has_bar = _STRANGE_SHARE * (photo_counts + 1) >= 1
        taught = [example for example in taught if has_bar[list(example.tags)].any()]
        console.say(f"Choosing each class's threshold on the {len(held_out)} photos that were kept out of training.")

    def thresholds_from(judges: Sequence[Example], scores: Float[np.ndarray, "photos C"]) -> np.ndarray:
        tagged = np.array([np.isin(np.arange(classes), example.tags) for example in judges])
        unjudged = np.array([np.isin(np.arange(classes), example.unjudged) for example in judges])
        own = class_thresholds(scores, tagged, ~(tagged | unjudged), SHARES_OF_TYPICAL)
        return np.where(photo_counts > 0, own, detect.NAME_THRESHOLD)

    examples = [*held_out, *thresholds.some_of_each_class(taught, classes, _PHOTOS_FOR_LOOKS)]
    judges = held_out if has_held_out else examples
    scores, looks = _best_boxes(trained, source, examples)
    prototypes, least_likeness = zip(*map(prototype_of, looks), strict=True)
    full = {
        "thresholds": thresholds_from(judges, scores[: len(judges)]),
        "prototypes": np.stack(prototypes),
        "least_likeness": np.array(least_likeness),
    }

    small = full
    if source.share > FAST_SHARE:
        judges = held_out if has_held_out else thresholds.some_of_each_class(judges, classes, _PHOTOS_FOR_SMALL_SIZE)
        scores, _ = _best_boxes(trained, OwlSource(source.towers, FAST_SHARE), judges)
        small = full | {"thresholds": thresholds_from(judges, scores)}

    measured = prefixed("measured/full", full) | prefixed("measured/small", small)
    return {name: array.astype(np.float32) for name, array in measured.items()}


def prototype_of(looks: Float[np.ndarray, "N F"]) -> tuple[Float[np.ndarray, "F"], float]:
    """The direction of the objects' mean, and the cosine to it that all but a few new objects of their kind reach.

    Each object is compared with the mean of the others, as a new one will be. Too few objects set no bar.
    """
    total = looks.sum(axis=0)
    strange = int(_STRANGE_SHARE * (len(looks) + 1))
    if not strange:
        return np.zeros_like(total), -1.0

    others = total - looks
    likeness = (looks * others).sum(axis=1) / np.linalg.norm(others, axis=1)
    return total / np.linalg.norm(total), float(np.sort(likeness)[strange - 1])


def _best_boxes(
    trained: Checkpoint, source: OwlSource, examples: Sequence[Example]
) -> tuple[Float[np.ndarray, "photos C"], list[np.ndarray]]:
    """Every class's best score in each photo, and the looks of its best box where it is tagged."""
    config = changed(trained.config, {"test.head": "full"})
    blueprint = network.blueprint(config, len(trained.classes), with_towers=False)
    weights = jax.device_put({name: trained.weights[name] for name in blueprint.shapes})

    @jax.jit
    def of_photo(weights: Weights, features: Features) -> tuple[Array, Array | None]:
        verdict = detect.score(blueprint.bind(weights), features, jnp.ones(2), config)
        return verdict.scores[FINAL].max(axis=0), verdict.looks

    def of_example(example: Example) -> tuple[np.ndarray, np.ndarray]:
        scores, looks = jax.device_get(of_photo(weights, source.remembered(example)))
        return scores, looks[list(example.tags)]

    labels = np.array([tag for example in examples for tag in example.tags], int)
    scores, looks = zip(*parallel_map(of_example, examples), strict=True)
    all_looks = np.concatenate(looks)
    return np.stack(scores), [all_looks[labels == label] for label in range(len(trained.classes))]
