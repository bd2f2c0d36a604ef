"""A photo as the page shows it, and the edits that the page sends back."""

import sqlite3
from collections.abc import Mapping, Sequence

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store import edits, locating
from oicr_jax.data.review_store.identity import File
from oicr_jax.review import queues, suggestions
from oicr_jax.review.messages import Fields, answers_fields, change_fields
from oicr_jax.review.session import Session

GONE = "Its file is gone, or shows another picture now. Put it back, and start the review again."
_CHANGED = "It has been changed since, in another step or another tab."


def photo_fields(session: Session, photo_id: int) -> Fields:
    """With its saved boxes, or the detector's if none were ever saved."""
    labels = session.labels
    if photo_id not in labels.rows:
        raise InputError(GONE)
    row = labels.rows[photo_id]
    with session.database.transaction() as sql:
        answers = edits.read_answers(sql, photo_id)

    session.guesser.hurry([photo_id])
    is_guessing = session.guesser.will_guess(photo_id)
    is_waiting = is_guessing and answers.boxes is None
    guess = None if is_waiting else session.guesses.by_photo.get(photo_id)
    unknown = suggestions.unknown(guess, labels) if guess else []
    if answers.boxes is None:
        answers = answers._replace(boxes=suggestions.suggested(guess, labels, row) if guess else [])

    return _answers_fields(answers, labels.class_ids.tolist()) | {
        "id": photo_id,
        "name": console.printable(labels.paths[row]),
        "listed": queues.tags_of(labels, row)["listed"],
        "keptOut": bool(labels.held_out[row]),
        "unknown": [box._asdict() for box in unknown],
        "guessing": is_guessing,
        "waiting": is_waiting,
    }


def edit(session: Session, edit_id: str, changes: Sequence[edits.Change]) -> Fields:
    """One transaction. It gives the changes that would `undo` it, those `refused`, and its `photos` as they are now."""
    photos = [session.photo(change.photo_id) for change in changes]
    round_number = session.detectors.in_use.number

    # The first answer ties a photo to its content. One that is gone by then cannot be told from others any more.
    unread = [photo for photo in photos if not _has_content(session, photo.id)]
    files = {photo.id: None if photo.missing else photo.file() for photo in unread}
    locating.read_contents([file for file in files.values() if file])

    with session.database.transaction(writes=True) as sql:
        outcome: Fields = edits.once(sql, edit_id, lambda: _applied(sql, changes, files, round_number))
        class_ids = [class_id for (class_id,) in sql.execute("SELECT id FROM classes WHERE NOT removed")]
        now = [{"id": photo.id, **_answers_fields(edits.read_answers(sql, photo.id), class_ids)} for photo in photos]
    return outcome | {"photos": now}


def _has_content(session: Session, photo_id: int) -> bool:
    with session.database.transaction() as sql:
        return bool(sql.execute("SELECT digest FROM photos WHERE id = ?", (photo_id,)).fetchone()[0])


def _applied(
    sql: sqlite3.Connection, changes: Sequence[edits.Change], files: Mapping[int, File | None], round_number: int
) -> Fields:
    undo = []
    refused = []
    for change in changes:
        photo_id = change.photo_id
        if photo_id in files and files[photo_id] is None:
            refused.append({"photo": photo_id, "reason": GONE})
            continue
        try:
            undo.append(change_fields(edits.apply(sql, change, round_number)))
        except edits.ConflictError:
            refused.append({"photo": photo_id, "reason": _CHANGED})

    locating.record_contents(sql, {photo_id: file for photo_id, file in files.items() if file})
    return {"undo": undo, "refused": refused}


def _answers_fields(answers: edits.Answers, class_ids: Sequence[int]) -> Fields:
    """The page shows no box of a removed class."""
    boxes = answers.boxes and [box for box in answers.boxes if box.class_id in class_ids]
    return answers_fields(answers._replace(boxes=boxes))
