"""What a detector has found in each photo. It is kept in a file only so that a restart need not wait for it."""

import contextlib
import sqlite3
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from oicr_jax.data.review_store.database import OWNER_ONLY

FILE_NAME = "guesses.sqlite"
NOT_GUESSED = -1.0  # below every score
_TABLE = "guesses_2"  # its name carries the version of its format
_COLUMNS = "photo INTEGER PRIMARY KEY, stamp, detector, threshold, boxes, unknown"


class Guess(NamedTuple):
    detector: str  # a key for the one that made it
    threshold: float
    boxes: Float[np.ndarray, "N 6"]  # the class's id, the corners as fractions, and the score; best first
    unknown: Float[np.ndarray, "U 6"]  # likewise, the objects that get no class, with their nearest one


class Guesses:
    """By the photo's id. An earlier detector's guess serves until the next one has reached that photo.

    Whatever is wrong with the file, such as damage or a full disk, the guesses can be made again.
    """

    def __init__(self, path: Path, files: Mapping[int, Path]) -> None:
        self.by_photo: dict[int, Guess] = {}
        self._best = np.zeros((0, 0), np.float32)  # each class's best score, by the ids of the photo and the class
        self._lock = threading.Lock()
        self._path = path
        with contextlib.suppress(OSError):
            path.touch(OWNER_ONLY)

        with contextlib.suppress(sqlite3.Error, ValueError, TypeError), self._opened() as sql:
            for photo_id, stamp, detector, threshold, *contents in sql.execute(f"SELECT * FROM {_TABLE}"):
                if photo_id in files and stamp == _stamp(files[photo_id]):
                    boxes, unknown = (np.frombuffer(content, "<f4").reshape(-1, 6) for content in contents)
                    self._keep(photo_id, Guess(detector, threshold, boxes, unknown))

    def add(self, photo_id: int, file: Path, guess: Guess) -> None:
        self._keep(photo_id, guess)
        contents = [boxes.astype("<f4").tobytes() for boxes in (guess.boxes, guess.unknown)]
        row = (photo_id, _stamp(file), guess.detector, guess.threshold, *contents)
        with contextlib.suppress(sqlite3.Error), self._opened() as sql:
            sql.execute("PRAGMA synchronous = OFF")
            sql.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} ({_COLUMNS})")
            sql.execute(f"INSERT OR REPLACE INTO {_TABLE} VALUES (?, ?, ?, ?, ?, ?)", row)

    def scores(
        self, photo_ids: Int[np.ndarray, "P"], class_ids: Int[np.ndarray, "C"]
    ) -> tuple[Float[np.ndarray, "P C"], Float[np.ndarray, "P 1"]]:
        """Each class's best score or NOT_GUESSED, and the threshold that goes with each photo's scores."""
        with self._lock:
            self._make_room(photo_ids.max(initial=0), class_ids.max(initial=0))
            scores = self._best[np.ix_(photo_ids, class_ids)]
            guesses = [*map(self.by_photo.get, photo_ids.tolist())]

        scores[:, ~scores.any(axis=0)] = NOT_GUESSED  # the detector does not know these classes
        scores[[guess is None for guess in guesses]] = NOT_GUESSED
        thresholds = np.array([guess.threshold if guess else 1 for guess in guesses], np.float32)
        return scores, thresholds.clip(min=1e-6)[:, None]

    def _keep(self, photo_id: int, guess: Guess) -> None:
        class_ids, first = np.unique(guess.boxes[:, 0].astype(int), return_index=True)
        with self._lock:
            self._make_room(photo_id, class_ids.max(initial=0))
            self._best[photo_id] = 0
            self._best[photo_id, class_ids] = guess.boxes[first, 5]
            self.by_photo[photo_id] = guess

    def _make_room(self, photo_id: int, class_id: int) -> None:
        rows, columns = self._best.shape
        if photo_id >= rows or class_id >= columns:
            more_rows = 2 * photo_id + 1 if photo_id >= rows else 0
            self._best = np.pad(self._best, [(0, more_rows), (0, max(class_id + 1 - columns, 0))])

    def _opened(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(self._path, isolation_level=None))


def _stamp(photo: Path) -> str:
    """Changes when the file does."""
    with contextlib.suppress(OSError):
        status = photo.stat()
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""
