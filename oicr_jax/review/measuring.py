"""How two detectors compare on the photos that are kept out of every round."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.data.review_store.labels import ABSENT, PRESENT, UNJUDGED, Labels
from oicr_jax.evaluation import metrics
from oicr_jax.review.guesses import Guess
from oicr_jax.review.suggestions import as_detections, in_pixels, known_boxes

FEWEST_PHOTOS = 5
_ROUNDING = 1e-9


def basis(labels: Labels) -> tuple[str | None, list[int]]:
    """What there is enough of to measure by, "boxes" or else "tags" or else None, and the rows of its photos."""
    checked = np.flatnonzero(labels.held_out & labels.checked).tolist()
    if len(checked) >= FEWEST_PHOTOS and np.isin(labels.box_rows, checked).any():
        return "boxes", checked

    tagged = np.flatnonzero(labels.held_out & labels.judged).tolist()
    are_enough = len(tagged) >= FEWEST_PHOTOS and _can_be_ranked(labels, tagged).any()
    return "tags" if are_enough else None, tagged


def compare(labels: Labels, before: Sequence[Guess] | None, after: Sequence[Guess]) -> dict[str, Any]:
    """Average precisions by the code of `oicr evaluate`, from a guess for each photo of `basis`.

    By boxes, a guess is right if its IoU with one is over 0.5. By tags, photos are ranked by each class's best score.
    """
    by, rows = basis(labels)
    dataset = Dataset("review", "test", tuple(labels.names), [_example(labels, row) for row in rows])
    if by == "boxes":
        counts = np.bincount(labels.box_columns[np.isin(labels.box_rows, rows)], minlength=len(labels.names))
        counted = counts > 0
    else:
        counts = (labels.tags[rows] == PRESENT).sum(axis=0)
        counted = _can_be_ranked(labels, rows)

    def precisions(guesses: Sequence[Guess] | None) -> metrics.PerClass:
        if guesses is None:
            return dict.fromkeys(labels.names)
        found = [as_detections(known_boxes(guess, labels), labels) for guess in guesses]
        curves = (metrics.detection_curves if by == "boxes" else metrics.classification_curves)(dataset, found)
        values = metrics.average_precisions(curves)
        return {name: values[name] if counted[column] else None for column, name in enumerate(labels.names)}

    old = precisions(before)
    new = precisions(after)
    return {
        "by": by,
        "photos": len(rows),
        "before": metrics.mean(old),
        "after": metrics.mean(new),
        "classes": [
            {"name": name, "objects": count, "before": old[name], "after": new[name]}
            for name, count in zip(labels.names, counts.tolist(), strict=True)
        ],
    }


def is_as_good(measured: dict[str, Any]) -> bool:
    """Any detector is as good as one that does not load."""
    return measured["before"] is None or measured["after"] >= measured["before"] - _ROUNDING


def _can_be_ranked(labels: Labels, rows: Sequence[int]) -> np.ndarray:
    """Every ranking is perfect for a class that is never rejected."""
    tags = labels.tags[[*rows]]
    return (tags == PRESENT).any(axis=0) & (tags == ABSENT).any(axis=0)


def _example(labels: Labels, row: int) -> Example:
    is_own = labels.box_rows == row
    objects = Objects(in_pixels(labels.box_corners[is_own]), labels.box_columns[is_own], np.zeros(is_own.sum(), bool))
    return Example(
        id=labels.paths[row],
        photo=labels.file(row),
        tags=tuple(np.flatnonzero(labels.tags[row] == PRESENT).tolist()),
        unjudged=tuple(np.flatnonzero(labels.tags[row] == UNJUDGED).tolist()),
        objects=objects if labels.checked[row] else None,
    )
