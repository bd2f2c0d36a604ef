"""The state of a review, as the page asks for it every second."""

from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import console
from oicr_jax.data.review_store import kept_out
from oicr_jax.data.review_store.labels import ABSENT, PRESENT, UNJUDGED, Labels
from oicr_jax.review import finishing, learning, measuring, queues
from oicr_jax.review.detectors import Round
from oicr_jax.review.session import Session


def summarise(session: Session) -> dict[str, Any]:
    job = session.job and session.job.status()  # first, so that a job that is done has its results below
    labels = session.labels
    in_use = session.detectors.in_use
    taught = learning.taught_digest(labels)
    scores, thresholds = session.guesses.scores(labels.photo_ids, labels.class_ids)
    return {
        "review": session.setting("review", ""),
        "title": console.printable(labels.root.name),
        "startedIn": console.printable(str(Path.cwd())),
        "oneClass": session.setting("one_class", False),
        "classes": _classes(labels, queues.doubts(labels, scores, thresholds, in_use.number)),
        "counts": _counts(labels),
        "guesser": session.guesser.status(),
        "job": job,
        "rounds": [_round(session, round_, taught) for round_ in session.detectors.rounds],
        "inUse": in_use.number,
        "learn": {
            "obstacle": learning.obstacle(labels),
            "fewestKeptOut": measuring.FEWEST_PHOTOS,
            "keptOutEvery": kept_out.EVERY,
        },
        "finish": {
            "obstacle": finishing.obstacle(session),
            "photos": _to_export(labels, session.guesser.unreadable),
            "exported": finishing.exported(session),
        },
    }


def _round(session: Session, round_: Round, taught: str) -> dict[str, Any]:
    return round_._asdict() | {
        "title": console.printable(round_.title),
        "isThere": session.detectors.is_there(round_),
        "isCurrent": round_.has_learnt(taught),
        "unknown": session.detectors.unknown_to(round_),
    }


def _classes(labels: Labels, is_doubted: np.ndarray) -> list[dict[str, Any]]:
    confirmed = (labels.tags == PRESENT).sum(axis=0)
    rejected = (labels.tags == ABSENT).sum(axis=0)
    doubted = is_doubted.sum(axis=0)
    is_in_data = (labels.data_tags != UNJUDGED).any(axis=0)
    boxes = np.bincount(labels.box_columns, minlength=len(labels.names))
    return [
        {
            "id": int(labels.class_ids[column]),
            "name": name,
            "inData": bool(is_in_data[column]),
            "confirmed": int(confirmed[column]),
            "rejected": int(rejected[column]),
            "doubted": int(doubted[column]),
            "boxes": int(boxes[column]),
        }
        for column, name in enumerate(labels.names)
    ]


def _to_export(labels: Labels, unreadable: frozenset[int]) -> dict[str, int]:
    is_readable = ~np.isin(labels.photo_ids, [*unreadable])
    return {
        "checked": int((is_readable & labels.checked).sum()),
        "tagged": int((is_readable & labels.judged & ~labels.checked).sum()),
        "untagged": int((is_readable & ~labels.judged).sum()),
        "unreadable": int((~is_readable).sum()),
    }


def _counts(labels: Labels) -> dict[str, int]:
    return {
        "photos": len(labels.paths),
        "tagged": int(labels.judged.sum()),
        "taught": int((labels.judged & ~labels.held_out).sum()),
        "checked": int(labels.checked.sum()),
        "keptOut": int((labels.judged & labels.held_out).sum()),
        "checkedKeptOut": int((labels.checked & labels.held_out).sum()),
        "unfinished": int((labels.edited & ~labels.checked).sum()),
    }
