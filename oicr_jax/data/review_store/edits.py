"""What a person can change in a store. Each function is one transaction."""

import sqlite3
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from oicr_jax.base import console, limits
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.review_store.database import Database

HELD_OUT_EVERY = 4  # of the photos that a person accepts, every fourth is kept out of training


class Box(NamedTuple):
    class_id: int
    x1: float  # fractions of the upright photo's sides
    y1: float
    x2: float
    y2: float
    score: float | None = None  # the detector's, until the person accepts or changes the box


class Boxes(NamedTuple):
    """One photo's."""

    boxes: list[Box]
    accepted: bool  # the person has said that these are all, and right
    revision: int  # how often they have been saved


class Verdict(NamedTuple):
    photo_id: int
    class_id: int
    present: bool | None  # None takes a verdict back


class ConflictError(Exception):
    """The photo's boxes have changed since they were read."""


def add_class(database: Database, name: str) -> int:
    with database.transaction(writes=True) as sql:
        return insert_class(sql, name)


def insert_class(sql: sqlite3.Connection, name: str) -> int:
    name = _free_name(sql, name)
    (count,) = sql.execute("SELECT count(*) FROM classes").fetchone()
    if count >= limits.CLASSES:
        raise InputError(f"One more class would be over the limit of {limits.CLASSES:,}.")
    added = sql.execute("INSERT INTO classes (name, first_name) VALUES (?, ?)", (name, name))
    assert added.lastrowid is not None
    return added.lastrowid


def rename_class(database: Database, class_id: int, name: str) -> None:
    with database.transaction(writes=True) as sql:
        _check_known(sql, "classes", [class_id])
        sql.execute("UPDATE classes SET name = ? WHERE id = ?", (_free_name(sql, name, class_id), class_id))


def remove_class(database: Database, class_id: int) -> None:
    """Only a class that no photo has, so no work is lost."""
    with database.transaction(writes=True) as sql:
        uses = sql.execute(
            """SELECT 1 FROM verdicts WHERE class = :id AND present
            UNION SELECT 1 FROM data_tags WHERE class = :id
            UNION SELECT 1 FROM boxes WHERE class = :id""",
            {"id": class_id},
        )
        if uses.fetchone():
            raise InputError("Some photos have a tag or a box of this class, so it can only be renamed.")
        sql.execute("DELETE FROM verdicts WHERE class = ?", (class_id,))
        sql.execute("DELETE FROM classes WHERE id = ?", (class_id,))


def judge(database: Database, verdicts: Sequence[Verdict], round_number: int) -> list[Verdict]:
    """Gives the verdicts that these have replaced."""
    with database.transaction(writes=True) as sql:
        _check_known(sql, "photos", {verdict.photo_id for verdict in verdicts})
        _check_known(sql, "classes", {verdict.class_id for verdict in verdicts})
        replaced = [_stored_verdict(sql, verdict.photo_id, verdict.class_id) for verdict in verdicts]
        _write_verdicts(sql, verdicts, round_number)
    return replaced


def read_boxes(database: Database, photo_id: int) -> Boxes:
    with database.transaction() as sql:
        return _stored_boxes(sql, photo_id)


def save_boxes(
    database: Database, photo_id: int, edited: Boxes, seen_classes: Collection[int], round_number: int
) -> int:
    """Replaces the revision that `edited` was made from, and gives the new revision.

    Accepted boxes also settle the photo's tags, for the classes that the person could see on the page.
    """
    for box in edited.boxes:
        if not (0 <= box.x1 < box.x2 <= 1 and 0 <= box.y1 < box.y2 <= 1):
            raise InputError("A box must have an area, and lie inside its photo.")
    boxed_classes = {box.class_id for box in edited.boxes}

    with database.transaction(writes=True) as sql:
        stored = _stored_boxes(sql, photo_id)
        if stored.revision != edited.revision:
            is_repeat = (stored.boxes, stored.accepted) == (edited.boxes, edited.accepted)  # its answer was lost
            if is_repeat:
                return stored.revision
            raise ConflictError
        _check_known(sql, "classes", boxed_classes)

        sql.execute("DELETE FROM boxes WHERE photo = ?", (photo_id,))
        sql.executemany("INSERT INTO boxes VALUES (?, ?, ?, ?, ?, ?, ?)", [(photo_id, *box) for box in edited.boxes])
        sql.execute("UPDATE photos SET revision = revision + 1, accepted = ? WHERE id = ?", (edited.accepted, photo_id))

        if edited.accepted:
            existing = {class_id for (class_id,) in sql.execute("SELECT id FROM classes")}
            settled = existing & {*seen_classes, *boxed_classes}
            _write_verdicts(sql, [Verdict(photo_id, c, c in boxed_classes) for c in settled], round_number)
            _take_turn(sql, photo_id)
    return stored.revision + 1


def _take_turn(sql: sqlite3.Connection, photo_id: int) -> None:
    """Decides once, when a photo is first accepted, whether it is kept out. So no detector has learnt such boxes."""
    (turn,) = sql.execute("SELECT count(turn) + 1 FROM photos").fetchone()
    sql.execute("UPDATE photos SET turn = ? WHERE id = ? AND turn IS NULL AND NOT held_out", (turn, photo_id))
    sql.execute("UPDATE photos SET held_out = 1 WHERE id = ? AND turn % ? = 0", (photo_id, HELD_OUT_EVERY))


def _write_verdicts(sql: sqlite3.Connection, verdicts: Iterable[Verdict], round_number: int) -> None:
    for photo_id, class_id, present in verdicts:
        sql.execute("DELETE FROM verdicts WHERE photo = ? AND class = ?", (photo_id, class_id))
        if present is not None:
            sql.execute("INSERT INTO verdicts VALUES (?, ?, ?, ?)", (photo_id, class_id, present, round_number))


def _stored_verdict(sql: sqlite3.Connection, photo_id: int, class_id: int) -> Verdict:
    row = sql.execute("SELECT present FROM verdicts WHERE photo = ? AND class = ?", (photo_id, class_id)).fetchone()
    return Verdict(photo_id, class_id, bool(row[0]) if row else None)


def _stored_boxes(sql: sqlite3.Connection, photo_id: int) -> Boxes:
    _check_known(sql, "photos", [photo_id])
    accepted, revision = sql.execute("SELECT accepted, revision FROM photos WHERE id = ?", (photo_id,)).fetchone()
    rows = sql.execute("SELECT class, x1, y1, x2, y2, score FROM boxes WHERE photo = ? ORDER BY rowid", (photo_id,))
    return Boxes([Box(*row) for row in rows], bool(accepted), revision)


def _check_known(sql: sqlite3.Connection, table: str, ids: Iterable[int]) -> None:
    for id_ in ids:
        if not sql.execute(f"SELECT 1 FROM {table} WHERE id = ?", (id_,)).fetchone():
            raise InputError(f"Number {id_} is not among this review's {table}. Reload the page.")


def _free_name(sql: sqlite3.Connection, name: str, own_id: int | None = None) -> str:
    """`name` tidied, if it is fit for a class and no other class has it."""
    name = console.printable(tidy(name))
    if not name:
        raise InputError("A class needs a name.")
    if len(name) > limits.CLASS_NAME_CHARACTERS:
        raise InputError(f"A class's name is over the limit of {limits.CLASS_NAME_CHARACTERS} characters. Shorten it.")
    for class_id, other in sql.execute("SELECT id, name FROM classes"):
        if class_id != own_id and fold(other) == fold(name):
            raise InputError(f'There is already a class called "{other}". Choose another name.')
    return name
