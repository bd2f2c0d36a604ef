"""Tags cannot place a class that nearly every photo has, as no photo shows what is left without it."""

import collections

from oicr_jax.data.example import Dataset

_NEARLY_ALL = 0.95


def ubiquitous(dataset: Dataset) -> list[int]:
    """Those classes, unless a person has drawn a box of one."""
    counts = collections.Counter(tag for example in dataset.examples for tag in example.tags)
    drawn = {label for objects in dataset.drawn_objects().values() for label in objects.labels.tolist()}
    least = _NEARLY_ALL * len(dataset.examples)
    return sorted(label for label, count in counts.items() if count >= least and label not in drawn)
