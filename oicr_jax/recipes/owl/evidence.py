"""How far the tags may move each class from its name."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from oicr_jax.base import console
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.ubiquitous import ubiquitous
from oicr_jax.models.backbones.owlvit import name_logits
from oicr_jax.recipes.owl.source import OwlSource
from oicr_jax.training.stages import Run

_LARGEST_SHARE = 0.8
_LASTING_SHARE = 0.2  # of a good name, however many photos there are
_PHOTOS_TO_OUTWEIGH_ANY_NAME = 5
_MORE_FOR_A_SURE_NAME = 50  # which scores 1 wherever its class is tagged
_PHOTOS_TO_JUDGE_A_NAME = 30
_GOOD_NAME = 0.5  # a score


def name_scores(dataset: Dataset, source: OwlSource, names: Float[np.ndarray, "C E"]) -> Float[np.ndarray, "C"]:
    """How well each name finds its class: the median of its best score in the photos that have the tag."""
    texts = jnp.asarray(names)
    best_scores = jax.jit(lambda candidates: jax.nn.sigmoid(name_logits(candidates, texts).max(axis=0)))

    def score(example: Example, label: int) -> float:
        return float(np.asarray(best_scores(source.remembered(example).candidates))[label])

    medians = []
    for label in range(len(names)):
        tagged = [example for example in dataset.examples if label in example.tags]
        medians.append(np.median([score(example, label) for example in tagged[:_PHOTOS_TO_JUDGE_A_NAME]] or [0]))
    return np.array(medians, np.float32)


def name_shares(dataset: Dataset, scores: Float[np.ndarray, "C"]) -> Float[np.ndarray, "C"]:
    """Heads learn a few photos by heart. So a name keeps a share of the score, which more photos shrink."""
    counts = np.bincount([tag for example in dataset.examples for tag in example.tags], minlength=len(scores))
    enough = _PHOTOS_TO_OUTWEIGH_ANY_NAME + _MORE_FOR_A_SURE_NAME * scores
    for_few_photos = _LARGEST_SHARE * (1 - counts / enough)
    return np.maximum(for_few_photos, _LASTING_SHARE * _goodness(scores)).astype(np.float32)


def close_up_needs(scores: Float[np.ndarray, "C"]) -> Float[np.ndarray, "C"]:
    """From 1 for a name that finds nothing to 0 for a good one, which knows its class better than a close-up does."""
    return 1 - _goodness(scores)


def untaught_classes(run: Run) -> list[int]:
    """Those of which the tags can teach nothing. A resumed run keeps those that it began with."""
    if run.resumed:
        labels: list[int] = np.flatnonzero(run.weights["measured/by_name_alone"]).tolist()
    else:
        labels = _untaught(run.dataset)

    if labels:
        names = console.some([run.dataset.classes[label] for label in labels])
        console.say(
            f"These classes are tagged on no photo or on nearly all, and are found by their names alone: {names}."
        )
    return labels


def _goodness(scores: Float[np.ndarray, "C"]) -> Float[np.ndarray, "C"]:
    return np.minimum(scores / _GOOD_NAME, 1)


def _untaught(dataset: Dataset) -> list[int]:
    """A lone class is what its photos were taken of, so their plainest objects teach it even if all have its tag."""
    tagged = {tag for example in dataset.examples for tag in example.tags}
    taught = tagged if len(tagged) == 1 else tagged - {*ubiquitous(dataset)}
    return [label for label in range(len(dataset.classes)) if label not in taught]
