"""The state of a review, as the page asks for it every second."""

from typing import Any

import numpy as np

from oicr_jax.base import console
from oicr_jax.data.review_store.edits import HELD_OUT_EVERY
from oicr_jax.data.review_store.labels import ABSENT, PRESENT, Labels
from oicr_jax.review import finishing, learning, measuring
from oicr_jax.review.session import Session, labels_digest


def summarise(session: Session) -> dict[str, Any]:
    job = session.job and session.job.status()  # first, so that a job that is done has its results below
    labels = session.labels
    rounds = session.rounds
    return {
        "title": console.printable(labels.root.name),
        "workdir": console.printable(str(session.workdir)),
        "classes": _classes(labels),
        "counts": _counts(labels),
        "guesser": session.guesser.status(),
        "job": job,
        "rounds": [round_._asdict() for round_ in rounds],
        "learn": {
            "obstacle": learning.obstacle(labels),
            "isCurrent": bool(rounds) and rounds[-1].labels == labels_digest(labels),
            "fewestKeptOut": measuring.FEWEST_PHOTOS,
            "keptOutEvery": HELD_OUT_EVERY,
        },
        "finish": {"obstacle": finishing.obstacle(session), "exported": session.exported},
    }


def _classes(labels: Labels) -> list[dict[str, Any]]:
    confirmed = (labels.tags == PRESENT).sum(axis=0)
    rejected = (labels.tags == ABSENT).sum(axis=0)
    boxes = np.bincount(labels.box_columns[labels.checked[labels.box_rows]], minlength=len(labels.names))
    return [
        {
            "id": int(labels.class_ids[column]),
            "name": name,
            "confirmed": int(confirmed[column]),
            "rejected": int(rejected[column]),
            "boxes": int(boxes[column]),
        }
        for column, name in enumerate(labels.names)
    ]


def _counts(labels: Labels) -> dict[str, int]:
    return {
        "photos": len(labels.paths),
        "tagged": int(labels.judged.sum()),
        "taught": int((labels.judged & ~labels.held_out).sum()),
        "checked": int(labels.checked.sum()),
        "keptOut": len(measuring.kept_out(labels)),
        "unfinished": int((labels.edited & ~labels.checked).sum()),
    }
