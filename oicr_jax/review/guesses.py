"""What a detector has found in each photo. It is kept in a file only so that a restart need not wait for it."""

import contextlib
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from oicr_jax.data.review_store.database import OWNER_ONLY

FILE_NAME = "guesses.sqlite"
_TABLE = "guesses_1"  # its name carries the version of its format
_COLUMNS = "photo INTEGER PRIMARY KEY, stamp, detector, threshold, boxes"


class Guess(NamedTuple):
    detector: str  # a key for the one that made it
    threshold: float
    boxes: Float[np.ndarray, "N 6"]  # the class's id, the corners as fractions, and the score; best first
    best_scores: dict[int, float]  # by the class's id

    @classmethod
    def of(cls, detector: str, threshold: float, boxes: np.ndarray) -> "Guess":
        class_ids, first = np.unique(boxes[:, 0].astype(int), return_index=True)
        return cls(detector, threshold, boxes, dict(zip(class_ids.tolist(), boxes[first, 5].tolist(), strict=True)))


class Guesses:
    """By the photo's id. An earlier detector's guess serves until the next one has reached that photo.

    Whatever is wrong with the file, such as damage or a full disk, the guesses can be made again.
    """

    def __init__(self, path: Path, files: Mapping[int, Path]) -> None:
        self.by_photo: dict[int, Guess] = {}
        self.files = files
        self._path = path
        with contextlib.suppress(OSError):
            path.touch(OWNER_ONLY)

        with contextlib.suppress(sqlite3.Error, ValueError, TypeError), self._opened() as sql:
            for photo_id, stamp, detector, threshold, content in sql.execute(f"SELECT * FROM {_TABLE}"):
                if photo_id in files and stamp == _stamp(files[photo_id]):
                    boxes = np.frombuffer(content, "<f4").reshape(-1, 6)
                    self.by_photo[photo_id] = Guess.of(detector, threshold, boxes)

    def add(self, photo_id: int, guess: Guess) -> None:
        self.by_photo[photo_id] = guess
        content = guess.boxes.astype("<f4").tobytes()
        row = (photo_id, _stamp(self.files[photo_id]), guess.detector, guess.threshold, content)
        with contextlib.suppress(sqlite3.Error), self._opened() as sql:
            sql.execute("PRAGMA synchronous = OFF")
            sql.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} ({_COLUMNS})")
            sql.execute(f"INSERT OR REPLACE INTO {_TABLE} VALUES (?, ?, ?, ?, ?)", row)

    def _opened(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(self._path, isolation_level=None))


def _stamp(photo: Path) -> str:
    """Changes when the file does."""
    with contextlib.suppress(OSError):
        status = photo.stat()
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""
