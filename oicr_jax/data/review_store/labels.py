"""All that a store says at one moment, as arrays. The page and `--data` both go by this."""

import functools
import itertools
import os
import sqlite3
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from oicr_jax.data.example import Objects
from oicr_jax.data.review_store.database import Database

PRESENT = 1
ABSENT = 0
UNJUDGED = -1
NO_VERDICT = -1  # in place of a round


@dataclass(frozen=True)
class Labels:
    """P photos and C classes, each in the order of their ids. Missing photos and removed classes are left out."""

    root: Path
    photo_ids: Int[np.ndarray, "P"]
    paths: list[str]  # from `root`
    class_ids: Int[np.ndarray, "C"]
    names: list[str]
    data_tags: Int[np.ndarray, "P C"]  # the tag from --data, or UNJUDGED
    tags: Int[np.ndarray, "P C"]  # the person's verdict, or else the tag from --data, or else UNJUDGED
    verdict_rounds: Int[np.ndarray, "P C"]  # whose guesses the person saw when they judged
    held_out: Bool[np.ndarray, "P"]
    edited: Bool[np.ndarray, "P"]  # its boxes have been saved
    accepted: Bool[np.ndarray, "P"]
    box_rows: Int[np.ndarray, "B"]
    box_columns: Int[np.ndarray, "B"]
    box_corners: Float[np.ndarray, "B 4"]  # fractions of the upright photo's sides

    @functools.cached_property
    def checked(self) -> Bool[np.ndarray, "P"]:
        """The photos whose boxes are complete: accepted, and in agreement with the tag of every class.

        So a photo needs another look when one of its tags is changed, or when a class is added and not rejected on it.
        """
        boxed = np.full(self.tags.shape, ABSENT, self.tags.dtype)
        boxed[self.box_rows, self.box_columns] = PRESENT
        return self.accepted & (self.tags == boxed).all(axis=1)

    @functools.cached_property
    def judged(self) -> Bool[np.ndarray, "P"]:
        """The photos on which at least one class has been judged."""
        return (self.tags != UNJUDGED).any(axis=1)

    @functools.cached_property
    def rows(self) -> dict[int, int]:
        """By the photo's id."""
        return {photo_id: row for row, photo_id in enumerate(self.photo_ids.tolist())}

    def file(self, row: int) -> Path:
        return Path(os.path.normpath(self.root / self.paths[row]))

    def objects(self, row: int) -> Objects:
        """A photo's boxes, as `Example` has them for a photo whose stated size is FRACTIONS."""
        is_own = self.box_rows == row
        inclusive = self.box_corners[is_own] - (0, 0, 1, 1)
        return Objects.of(inclusive.tolist(), self.box_columns[is_own].tolist(), [False] * len(inclusive))


def read_labels(database: Database) -> Labels:
    root = database.root()
    with database.transaction() as sql:
        paths = [os.fsdecode(path) for (path,) in sql.execute("SELECT path FROM photos WHERE NOT missing ORDER BY id")]
        names = [name for (name,) in sql.execute("SELECT name FROM classes WHERE NOT removed ORDER BY id")]
        photos = _table(sql, "id, in_data, held_out, edited, accepted", "photos WHERE NOT missing ORDER BY id")
        classes = _table(sql, "id, in_data", "classes WHERE NOT removed ORDER BY id")
        shown = "JOIN photos ON photos.id = photo JOIN classes ON classes.id = class WHERE NOT (missing OR removed)"
        listed = _table(sql, "photo, class", f"data_tags {shown}")
        verdicts = _table(sql, "photo, class, present, round", f"verdicts {shown}")
        boxes = _table(sql, "photo, class, x1, y1, x2, y2", f"boxes {shown} ORDER BY boxes.rowid", float)

    photo_ids, photo_in_data, held_out, edited, accepted = photos.T
    class_ids, class_in_data = classes.T

    def cells(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.searchsorted(photo_ids, table[:, 0]), np.searchsorted(class_ids, table[:, 1])

    data_tags = np.full((len(photos), len(classes)), UNJUDGED, np.int8)
    data_tags[np.ix_(photo_in_data > 0, class_in_data > 0)] = ABSENT
    data_tags[cells(listed)] = PRESENT
    tags = data_tags.copy()
    tags[cells(verdicts)] = verdicts[:, 2]

    verdict_rounds = np.full(tags.shape, NO_VERDICT, np.int16)
    verdict_rounds[cells(verdicts)] = verdicts[:, 3]

    box_rows, box_columns = cells(boxes)
    return Labels(
        root=root,
        photo_ids=photo_ids,
        paths=paths,
        class_ids=class_ids,
        names=names,
        data_tags=data_tags,
        tags=tags,
        verdict_rounds=verdict_rounds,
        held_out=held_out > 0,
        edited=edited > 0,
        accepted=accepted > 0,
        box_rows=box_rows,
        box_columns=box_columns,
        box_corners=boxes[:, 2:],
    )


def _table(sql: sqlite3.Connection, columns: str, source: str, dtype: type = int) -> np.ndarray:
    rows = sql.execute(f"SELECT {columns} FROM {source}")
    values: np.ndarray = np.fromiter(itertools.chain.from_iterable(rows), dtype)
    return values.reshape(-1, len(columns.split(",")))
