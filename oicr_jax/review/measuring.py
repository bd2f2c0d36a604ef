"""What a round of learning changed, on the checked photos that were kept out of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.data.review_store.labels import Labels
from oicr_jax.evaluation import metrics
from oicr_jax.review.guesses import Guess
from oicr_jax.review.suggestions import as_detections, in_pixels, known_boxes

FEWEST_PHOTOS = 5


def kept_out(labels: Labels) -> list[int]:
    """Their rows."""
    return np.flatnonzero(labels.checked & labels.held_out).tolist()


def are_enough(labels: Labels) -> bool:
    rows = kept_out(labels)
    return len(rows) >= FEWEST_PHOTOS and bool(np.isin(labels.box_rows, rows).any())


def compare(labels: Labels, before: Sequence[Guess] | None, after: Sequence[Guess]) -> dict[str, Any]:
    """Average precisions at an IoU of 0.5, by the code of `oicr evaluate`, from a guess for each kept-out photo."""
    examples = [_example(labels, row) for row in kept_out(labels)]
    dataset = Dataset("review", "test", tuple(labels.names), examples)
    object_counts = np.bincount(labels.box_columns[np.isin(labels.box_rows, kept_out(labels))], None, len(labels.names))

    def precisions(guesses: Sequence[Guess] | None) -> metrics.PerClass:
        if guesses is None:
            return dict.fromkeys(labels.names)
        found = [as_detections(known_boxes(guess, labels), labels) for guess in guesses]
        return metrics.average_precisions(metrics.detection_curves(dataset, found))

    old = precisions(before)
    new = precisions(after)
    return {
        "photos": len(examples),
        "before": metrics.mean(old),
        "after": metrics.mean(new),
        "classes": [
            {"name": name, "objects": count, "before": old[name], "after": new[name]}
            for name, count in zip(labels.names, object_counts.tolist(), strict=True)
        ],
    }


def _example(labels: Labels, row: int) -> Example:
    is_own = labels.box_rows == row
    objects = Objects(in_pixels(labels.box_corners[is_own]), labels.box_columns[is_own], np.zeros(is_own.sum(), bool))
    return Example(labels.paths[row], labels.file(row), objects.tags, objects)
