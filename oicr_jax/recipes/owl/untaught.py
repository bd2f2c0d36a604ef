"""The classes of which the tags can teach nothing. They keep what their names give."""

import numpy as np

from oicr_jax.base import console
from oicr_jax.data.example import Dataset
from oicr_jax.data.ubiquitous import ubiquitous
from oicr_jax.training.stages import Run


def untaught_classes(run: Run) -> list[int]:
    """A resumed run keeps those that it began with."""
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


def _untaught(dataset: Dataset) -> list[int]:
    """A lone class is what its photos were taken of, so their plainest objects teach it even if all have its tag."""
    tagged = {tag for example in dataset.examples for tag in example.tags}
    taught = tagged if len(tagged) == 1 else tagged - {*ubiquitous(dataset)}
    return [label for label in range(len(dataset.classes)) if label not in taught]
