"""What `predict` would say of each photo, against its tags. It needs no boxes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from oicr_jax.data.example import Dataset
from oicr_jax.inference.detections import Detections

_OTHER_ANSWERS = ("unknown", "person or vehicle", "nothing")
_MOST_CLASSES = 30  # in a confusion matrix


class Confusion(NamedTuple):
    classes: list[str]
    other_answers: Sequence[str]
    photos: list[int]  # of each class, and last the empty ones
    counts: list[list[int]]  # a row for each of those, and a column for each class and each other answer


@dataclass(frozen=True)
class Verdicts:
    classes: tuple[str, ...]
    tagged: Bool[np.ndarray, "photos C"]
    absent: Bool[np.ndarray, "photos C"]  # a class that is unjudged, or has only difficult objects, is neither
    named: Bool[np.ndarray, "photos C"]
    has_unknown: Bool[np.ndarray, "photos"]
    has_flagged: Bool[np.ndarray, "photos"]

    @classmethod
    def of(cls, dataset: Dataset, detections: Sequence[Detections], threshold: float) -> "Verdicts":
        kept = [found.above(threshold) for found in detections]
        tagged, possible, named = np.zeros((3, len(kept), len(dataset.classes)), bool)
        for row, (example, found) in enumerate(zip(dataset.examples, kept, strict=True)):
            tagged[row, list(example.tags)] = True
            possible[row, [*example.unjudged, *(example.objects.labels if example.objects else ())]] = True
            named[row, found.labels] = True

        has_unknown = np.array([len(found.unknown) > 0 for found in kept])
        has_flagged = np.array([len(found.flagged) > 0 for found in kept])
        return cls(dataset.classes, tagged, ~(tagged | possible), named, has_unknown, has_flagged)

    def figures(self) -> dict[str, Any]:
        """As `--json` holds them, under "by_photo"."""
        right = self.named & self.tagged
        wrong = self.named & self.absent
        is_tagged = self.tagged.any(axis=1)
        is_empty = self.absent.all(axis=1)
        has_class = self.named.any(axis=1)
        has_box = has_class | self.has_unknown | self.has_flagged

        photos = {
            "tagged": is_tagged,
            "exactly_right": is_tagged & (right == self.tagged).all(axis=1) & ~wrong.any(axis=1),
            "boxed_with_no_class": is_tagged & has_box & ~has_class,
            "called_empty": is_tagged & ~has_box,
            "empty": is_empty,
            "empty_but_boxed": is_empty & has_box,
        }
        return {
            "photos": dict(zip(self.classes, self.tagged.sum(axis=0).tolist(), strict=True)),
            "precision": self._shares(right, right | wrong),
            "recall": self._shares(right, self.tagged),
        } | {name: int(which.sum()) for name, which in photos.items()}

    def confusion(self) -> Confusion:
        """A photo counts under its tag if it gets that, and under each class that it gets wrongly.

        One with neither counts under its other answer. Of many classes, those with the most mistakes are shown.
        """
        wrong = self.named & self.absent
        missed = self.tagged & ~self.named
        shown = np.sort(np.argsort(-(wrong | missed).sum(axis=0), kind="stable")[:_MOST_CLASSES])
        is_empty = self.absent.all(axis=1, keepdims=True)

        rows = np.hstack([self.tagged[:, shown], is_empty]).astype(int)
        counts = rows.T @ wrong[:, shown]
        np.fill_diagonal(counts, (self.tagged & self.named)[:, shown].sum(axis=0))

        unanswered = np.hstack([missed[:, shown], is_empty]) & ~wrong.any(axis=1, keepdims=True)
        other = np.select([self.has_unknown, self.has_flagged], [0, 1], default=2)
        other_counts = unanswered.T @ np.eye(len(_OTHER_ANSWERS), dtype=int)[other]

        names = [self.classes[label] for label in shown]
        return Confusion(names, _OTHER_ANSWERS, rows.sum(axis=0).tolist(), np.hstack([counts, other_counts]).tolist())

    def _shares(
        self, part: Bool[np.ndarray, "photos C"], whole: Bool[np.ndarray, "photos C"]
    ) -> dict[str, float | None]:
        counts = zip(self.classes, part.sum(axis=0).tolist(), whole.sum(axis=0).tolist(), strict=True)
        return {name: some / total if total else None for name, some, total in counts}


def headlines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """Counts such as "3 of 25", each with the words that follow it."""
    lines = [
        ("exactly_right", "tagged", "tagged photos get exactly their classes"),
        ("boxed_with_no_class", "tagged", "tagged photos get only an unknown box, a person or a vehicle"),
        ("called_empty", "tagged", "tagged photos are called empty"),
        ("empty_but_boxed", "empty", "empty photos get a box"),
    ]
    return [(f"{figures[part]:,} of {figures[whole]:,}", words) for part, whole, words in lines if figures[whole]]
