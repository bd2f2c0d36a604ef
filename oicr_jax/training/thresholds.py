"""Each class's threshold, chosen from the tags of photos that training never saw."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from oicr_jax.base import console
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.picture import Query
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.predictor import Predictor
from oicr_jax.method.thresholds import class_thresholds

_MOST_HELD_OUT = 200
_FEWEST_KEPT = 30  # photos of a class
_SHARE_OF_TYPICAL = 0.25
_NO_TAG = -1  # photos with no tag count as one more class


def hold_out(dataset: Dataset, share: float, seed: int) -> tuple[Dataset, list[Example]]:
    """What is left to train on, and a random `share` of the photos. A rare class keeps all of its own.

    Photos with a person's boxes always train.
    """
    examples = dataset.examples
    wanted = min(int(share * len(examples)), _MOST_HELD_OUT)
    left = collections.Counter(tag for example in examples for tag in example.tags or (_NO_TAG,))

    held = set[int]()
    for index in np.random.default_rng(seed).permutation(len(examples)).tolist():
        tags = examples[index].tags or (_NO_TAG,)
        if len(held) < wanted and examples[index].drawn is None and all(left[tag] > _FEWEST_KEPT for tag in tags):
            held.add(index)
            left.subtract(tags)

    kept = [example for index, example in enumerate(examples) if index not in held]
    return dataclasses.replace(dataset, examples=kept), [examples[index] for index in sorted(held)]


def some_of_each_class(examples: Sequence[Example], classes: int, count: int) -> list[Example]:
    """Random photos, among which each class has `count` or all of its own."""
    chosen = []
    counts = np.zeros(classes, int)
    for index in np.random.default_rng(0).permutation(len(examples)):
        tags = list(examples[index].tags)
        if (counts[tags] < count).any():
            chosen.append(examples[index])
            counts[tags] += 1
    return chosen


def measured_thresholds(predictor: Predictor, held_out: Sequence[Example]) -> Float[np.ndarray, "C"]:
    """The predictor's own thresholds must be the neutral one."""
    console.say(f"Choosing each class's threshold on the {len(held_out)} photos that were kept out of training.")
    predictor.plan(held_out)
    results = predictor.detect_all(held_out, lambda example: (None, Query.of_example(example, predictor.reads_at)))
    scores = np.array([found[FINAL].best_scores() for _, found in results if found])

    classes = np.arange(len(predictor.classes))
    tagged = np.array([np.isin(classes, example.tags) for example in held_out])
    return class_thresholds(scores, tagged, ~tagged, [_SHARE_OF_TYPICAL]).astype(np.float32)
