"""The order in which the page shows photos."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from oicr_jax.base import console
from oicr_jax.data.review_store import kept_out
from oicr_jax.data.review_store.labels import ABSENT, NO_VERDICT, PRESENT, UNJUDGED, Labels
from oicr_jax.review.guesses import NOT_GUESSED, Guesses

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def shuffled(photo_ids: Int[np.ndarray, "P"]) -> Int[np.ndarray, "P"]:
    """Rows in an order that never changes, and that spreads evenly. Neighbouring files often show the same scene."""
    return np.argsort(photo_ids * _GOLDEN_RATIO % 1, kind="stable")


def doubts(
    labels: Labels, scores: Float[np.ndarray, "P C"], thresholds: Float[np.ndarray, "P 1"], round_number: int
) -> Bool[np.ndarray, "P C"]:
    """The tags that the detector disagrees with, and that the person has not judged since it was made."""
    is_settled = labels.checked[:, None] | (labels.verdict_rounds >= round_number)
    disagrees = np.where(scores >= thresholds, labels.tags == ABSENT, labels.tags == PRESENT)
    return disagrees & ~is_settled & (scores != NOT_GUESSED)


def tag_grid(labels: Labels, guesses: Guesses, column: int, view: str, round_number: int) -> list[dict[str, Any]]:
    """One class's photos in a view: "open", "confirmed" or "rejected".

    Doubted tags come first, the most surprising at the top. Then come the photos that the detector scores highest.
    """
    all_scores, thresholds = guesses.scores(labels.photo_ids, labels.class_ids)
    is_doubted = doubts(labels, all_scores, thresholds, round_number)[:, column]
    scores = all_scores[:, column]
    thresholds = thresholds[:, 0]

    tags = labels.tags[:, column]
    has_verdict = labels.verdict_rounds[:, column] != NO_VERDICT
    surprise = np.where(tags == PRESENT, 1 - scores / thresholds, (scores - thresholds) / (1 + 1e-6 - thresholds))

    is_shown = {"open": is_doubted | ~has_verdict, "confirmed": tags == PRESENT, "rejected": tags == ABSENT}[view]
    group = np.select([is_doubted, tags == UNJUDGED], [0, 1], 2)
    rows = shuffled(labels.photo_ids)
    rows = rows[np.lexsort((-np.where(is_doubted, surprise, scores)[rows], group[rows]))]
    return [
        {
            "id": int(labels.photo_ids[row]),
            "name": console.printable(labels.paths[row]),
            "score": None if scores[row] == NOT_GUESSED else round(float(scores[row]), 3),
            "doubted": bool(is_doubted[row]),
            **tags_of(labels, row),
        }
        for row in rows[is_shown[rows]].tolist()
    ]


def tags_of(labels: Labels, row: int) -> dict[str, Any]:
    """The person's answers by class, and the classes that --data says a photo shows. None if it says nothing."""
    has_verdict = labels.verdict_rounds[row] != NO_VERDICT
    verdicts = zip(labels.class_ids[has_verdict].tolist(), labels.tags[row, has_verdict].tolist(), strict=True)
    data_tags = labels.data_tags[row]
    return {
        "verdicts": {class_id: tag == PRESENT for class_id, tag in verdicts},
        "listed": None if (data_tags == UNJUDGED).all() else labels.class_ids[data_tags == PRESENT].tolist(),
    }


def photos_to_correct(labels: Labels, view: str) -> list[int]:
    """The ids in a view, "open" or "checked". Unfinished photos lead, and those known to show nothing come last.

    The detector has no say in the order, so the photos that are kept out to measure it are a fair sample.
    """
    has_tag = (labels.tags == PRESENT).any(axis=1)
    is_empty = (labels.tags == ABSENT).all(axis=1)
    group = np.select([labels.edited, has_tag, ~is_empty], [0, 1, 2], 3)

    rows = shuffled(labels.photo_ids)
    rows = rows[np.argsort(group[rows], kind="stable")]
    rows = rows[{"open": ~labels.checked, "checked": labels.checked}[view][rows]]

    # Every fourth is a kept-out photo, however few of those there are, so that boxes can soon be measured.
    places = np.zeros(len(rows))
    for number in np.unique(group[rows]):
        for is_kept_out, stride in ((False, 1), (True, kept_out.EVERY - 1)):
            is_alike = (group[rows] == number) & (labels.held_out[rows] == is_kept_out)
            places[is_alike] = stride * np.arange(1, is_alike.sum() + 1)
    return labels.photo_ids[rows[np.lexsort((labels.held_out[rows], places, group[rows]))]].tolist()
