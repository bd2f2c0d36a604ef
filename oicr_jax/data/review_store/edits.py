"""What a person can change about a photo.

A change says what the person saw and what they made of it. Only the difference is applied, so two tabs merge. Where
the store no longer has what they saw, the change is refused, so none undoes an answer that its sender has not seen.
"""

import json
import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store import kept_out

Verdicts = Mapping[int, bool | None]  # whether each class, by its id, is in the photo. None is no answer.


class Box(NamedTuple):
    id: str  # distinct within its photo
    class_id: int
    x1: float  # fractions of the upright photo's sides
    y1: float
    x2: float
    y2: float
    score: float | None = None  # the detector's, until the person accepts or changes the box


class Answers(NamedTuple):
    """What a person has said of a photo, or the part of it that a change is about."""

    verdicts: Verdicts
    boxes: Sequence[Box] | None = None  # None where none were ever saved, and in a change of tags alone
    accepted: bool = False  # the person has said that these boxes are all, and right


class Change(NamedTuple):
    photo_id: int
    before: Answers
    after: Answers


class ConflictError(Exception):
    """The photo has changed since it was read, in a way that the change would undo."""


def once(sql: sqlite3.Connection, edit_id: str, make: Callable[[], Any]) -> Any:
    """Makes an edit, and gives its outcome. One that comes again, as its reply was lost, only gets that outcome."""
    if row := sql.execute("SELECT outcome FROM edits WHERE id = ?", (edit_id,)).fetchone():
        return json.loads(row[0])
    outcome = make()
    sql.execute("INSERT INTO edits VALUES (?, ?)", (edit_id, json.dumps(outcome)))
    return outcome


def read_answers(sql: sqlite3.Connection, photo_id: int) -> Answers:
    edited, accepted = sql.execute("SELECT edited, accepted FROM photos WHERE id = ?", (photo_id,)).fetchone()
    verdicts = sql.execute("SELECT class, present FROM verdicts WHERE photo = ?", (photo_id,)).fetchall()
    boxes = sql.execute(
        "SELECT id, class, x1, y1, x2, y2, score FROM boxes WHERE photo = ? ORDER BY rowid", (photo_id,)
    )
    return Answers(
        verdicts={class_id: bool(present) for class_id, present in verdicts},
        boxes=[Box(*row) for row in boxes] if edited else None,
        accepted=bool(accepted),
    )


def apply(sql: sqlite3.Connection, change: Change, round_number: int) -> Change:
    """Gives the change that would undo this one. A `ConflictError` comes before anything is written."""
    photo_id, before, after = change
    is_removed = dict(sql.execute("SELECT id, removed FROM classes").fetchall())
    _check(before, is_removed.keys())
    _check(after, is_removed.keys())
    stored = read_answers(sql, photo_id)

    earlier = Answers({class_id: stored.verdicts.get(class_id) for class_id in after.verdicts})
    for class_id, present in earlier.verdicts.items():
        if present not in (before.verdicts.get(class_id), after.verdicts[class_id]):
            raise ConflictError

    if before.boxes is not None and after.boxes is not None:
        boxes = before.boxes if stored.boxes is None else stored.boxes  # the first change keeps the suggestions
        merged = _merged(boxes, before.boxes, after.boxes)

        # Accepting speaks for all of a photo's boxes, and so does taking that back with the tags that it gave.
        unseen = {*map(_place, merged)} ^ {*map(_place, after.boxes)}
        if (after.accepted or after.verdicts) and any(box and not is_removed[box.class_id] for box in unseen):
            raise ConflictError
        _write_boxes(sql, photo_id, merged, after.accepted)
        earlier = earlier._replace(boxes=boxes, accepted=stored.accepted)
        after = after._replace(boxes=merged)

    _write_verdicts(sql, photo_id, after.verdicts, round_number)
    return Change(photo_id, after, earlier)


def _check(answers: Answers, class_ids: Set[int]) -> None:
    boxes = answers.boxes or ()
    if not class_ids >= {*answers.verdicts, *(box.class_id for box in boxes)}:
        raise InputError("This review has no such class. Reload the page.")
    if not all(0 <= box.x1 < box.x2 <= 1 and 0 <= box.y1 < box.y2 <= 1 for box in boxes):
        raise InputError("A box must have an area, and lie inside its photo.")


def _merged(stored: Sequence[Box], before: Sequence[Box], after: Sequence[Box]) -> list[Box]:
    merged = _by_id(stored)
    seen = _by_id(before)
    wanted = _by_id(after)
    for box_id in seen | wanted:
        if seen.get(box_id) == wanted.get(box_id):
            continue
        if _place(merged.get(box_id)) not in (_place(seen.get(box_id)), _place(wanted.get(box_id))):
            raise ConflictError
        if box_id in wanted:
            merged[box_id] = wanted[box_id]
        else:
            merged.pop(box_id, None)
    return [*merged.values()]


def _by_id(boxes: Iterable[Box]) -> dict[str, Box]:
    return {box.id: box for box in boxes}


def _place(box: Box | None) -> Box | None:
    """A box that another tab has only accepted is still the one that was seen."""
    return box and box._replace(score=None)


def _write_boxes(sql: sqlite3.Connection, photo_id: int, boxes: Sequence[Box], accepted: bool) -> None:
    sql.execute("DELETE FROM boxes WHERE photo = ?", (photo_id,))
    sql.executemany("INSERT INTO boxes VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [(photo_id, *box) for box in boxes])
    sql.execute("UPDATE photos SET edited = 1, accepted = ? WHERE id = ?", (accepted, photo_id))


def _write_verdicts(sql: sqlite3.Connection, photo_id: int, verdicts: Verdicts, round_number: int) -> None:
    for class_id, present in verdicts.items():
        sql.execute("DELETE FROM verdicts WHERE photo = ? AND class = ?", (photo_id, class_id))
        if present is not None:
            sql.execute("INSERT INTO verdicts VALUES (?, ?, ?, ?)", (photo_id, class_id, present, round_number))

    if any(present is not None for present in verdicts.values()):
        kept_out.take_turns(sql, [(photo_id, [class_id for class_id, present in verdicts.items() if present])])
