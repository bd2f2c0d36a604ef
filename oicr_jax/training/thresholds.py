"""Each class's threshold, chosen from the tags of photos that training never saw."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.data.bursts import bursts
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.picture import Query
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.predictor import Predictor
from oicr_jax.method.thresholds import class_thresholds

_MOST_HELD_OUT = 200
_FEWEST_KEPT = 30  # photos of a class
_SHARE_OF_TYPICAL = 0.25
_NO_TAG = -1  # photos with no tag count as one more class


def hold_out(dataset: Dataset, train: ConfigDict, seed: int) -> tuple[Dataset, list[Example]]:
    """What is left to train on, and a random share of the photos. A rare class keeps all of its own.

    A burst is held out whole, as the network would know its other frames. Photos with a person's boxes always train.
    """
    examples = dataset.examples
    wanted = min(int(train.held_out * len(examples)), _MOST_HELD_OUT)
    groups = bursts(examples) if wanted and train.whole_bursts else [[index] for index in range(len(examples))]
    left = _tag_counts(examples)

    held = set[int]()
    for index in np.random.default_rng(seed).permutation(len(examples)).tolist():
        group = [examples[member] for member in groups[index]]
        # Each group has one turn, or the long ones would be chosen most.
        if len(held) >= wanted or index != groups[index][0] or len(group) > wanted:
            continue

        counts = _tag_counts(group)
        leaves_enough = all(left[tag] - count >= _FEWEST_KEPT for tag, count in counts.items())
        if leaves_enough and all(example.drawn is None for example in group):
            held.update(groups[index])
            left.subtract(counts)

    kept = [example for index, example in enumerate(examples) if index not in held]
    return dataclasses.replace(dataset, examples=kept), [examples[index] for index in sorted(held)]


def _tag_counts(examples: Sequence[Example]) -> collections.Counter[int]:
    return collections.Counter(tag for example in examples for tag in example.tags or (_NO_TAG,))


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
