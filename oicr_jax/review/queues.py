"""The order in which the page shows photos."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from oicr_jax.base import console
from oicr_jax.data.review_store.labels import ABSENT, NO_VERDICT, PRESENT, UNJUDGED, Labels
from oicr_jax.review.guesses import Guess

_NOT_GUESSED = -1.0  # below every score
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def shuffled(photo_ids: Int[np.ndarray, "P"]) -> Int[np.ndarray, "P"]:
    """Rows in an order that never changes, and that spreads evenly. Neighbouring files often show the same scene."""
    return np.argsort(photo_ids * _GOLDEN_RATIO % 1, kind="stable")


def tag_grid(
    labels: Labels, guesses: Mapping[int, Guess], column: int, view: str, round_number: int
) -> list[dict[str, Any]]:
    """One class's photos in a view: "open", "confirmed" or "rejected".

    Doubted tags come first, the most surprising at the top. Then come the photos that the detector scores highest.
    A tag is doubted if the detector disagrees with it, and the person has not judged it since that detector was made.
    """
    class_id = int(labels.class_ids[column])
    own_guesses = [guesses.get(photo_id) for photo_id in labels.photo_ids.tolist()]
    scores = np.array([guess.best_scores.get(class_id, 0) if guess else _NOT_GUESSED for guess in own_guesses])
    thresholds = np.array([guess.threshold if guess else 1 for guess in own_guesses]).clip(min=1e-6)
    if not (scores > 0).any():  # the detector does not know this class
        scores[:] = _NOT_GUESSED

    tags = labels.tags[:, column]
    has_verdict = labels.verdict_rounds[:, column] != NO_VERDICT
    is_settled = labels.checked | (labels.verdict_rounds[:, column] >= round_number)
    disagrees = np.where(scores >= thresholds, tags == ABSENT, tags == PRESENT)
    is_doubted = disagrees & ~is_settled & (scores != _NOT_GUESSED)
    surprise = np.where(tags == PRESENT, 1 - scores / thresholds, (scores - thresholds) / (1 + 1e-6 - thresholds))

    is_shown = {"open": is_doubted | ~has_verdict, "confirmed": tags == PRESENT, "rejected": tags == ABSENT}[view]
    group = np.select([is_doubted, tags == UNJUDGED], [0, 1], 2)
    rows = shuffled(labels.photo_ids)
    rows = rows[np.lexsort((-np.where(is_doubted, surprise, scores)[rows], group[rows]))]
    return [
        {
            "id": int(labels.photo_ids[row]),
            "name": console.printable(labels.paths[row]),
            "score": None if scores[row] == _NOT_GUESSED else round(float(scores[row]), 3),
            "tag": None if tags[row] == UNJUDGED else bool(tags[row]),
            "own": bool(has_verdict[row]),
            "doubted": bool(is_doubted[row]),
        }
        for row in rows[is_shown[rows]].tolist()
    ]


def photos_to_correct(labels: Labels, view: str) -> list[int]:
    """The ids in a view, "open" or "checked". Unfinished photos lead, and those known to show nothing come last.

    The detector has no say in the order, so the photos that are kept out to measure it are a fair sample.
    """
    has_tag = (labels.tags == PRESENT).any(axis=1)
    is_empty = (labels.tags == ABSENT).all(axis=1)
    group = np.select([labels.edited, has_tag, ~is_empty], [0, 1, 2], 3)

    rows = shuffled(labels.photo_ids)
    rows = rows[np.argsort(group[rows], kind="stable")]
    is_shown = {"open": ~labels.checked, "checked": labels.checked}[view]
    return labels.photo_ids[rows[is_shown[rows]]].tolist()
