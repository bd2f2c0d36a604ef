"""The detections of a job so far, on disk: a line of JSON for each photo, so that a stopped job goes on."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache import digest
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling.exports.prediction import MODEL, PERSON, Prediction
from oicr_jax.labelling.inputs import Item

Record = dict[str, Any]  # the photo's size and its detections, as plain values


def to_record(found: Detections, height: int, width: int) -> Record:
    arrays = {"boxes": found.boxes, "scores": found.scores, "labels": found.labels}
    return {"height": height, "width": width} | {name: array.tolist() for name, array in arrays.items()}


def from_record(record: Record, classes: tuple[str, ...]) -> Detections:
    boxes = np.array(record["boxes"], np.float32).reshape(-1, 4)
    scores = np.array(record["scores"], np.float32)
    return Detections(boxes, scores, np.array(record["labels"], np.int32), classes)


class Journal:
    """Each line has a key: a hash of the photo's item, and of the `job`, which is its model and its settings."""

    def __init__(self, path: Path, job: str, items: Sequence[Item], classes: tuple[str, ...]) -> None:
        """Finds the lines that are whole, and are of this job and these photos. It changes nothing yet."""
        self.path = path
        self.job = job
        self.items = items
        self.classes = classes
        self._has_checked = any(item.drawn is not None for item in items)
        self._offsets = np.full(len(items), -1)

        indices = {self.key(item): index for index, item in enumerate(items)}
        offset = 0
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    if line.endswith(b"\n"):
                        self._offsets[indices.pop(json.loads(line)["key"])] = offset
                offset += len(line)

    def key(self, item: Item) -> str:
        return digest(self.job, item)[:32]

    def start(self) -> None:
        """Drops every other line."""

        def kept_lines() -> Iterator[bytes]:
            offset = 0
            for index, line in self._lines():
                self._offsets[index] = offset
                offset += len(line)
                yield line

        files.write_atomically(self.path, kept_lines())

    def has(self, index: int) -> bool:
        return bool(self._offsets[index] >= 0)

    def get(self, index: int) -> Record:
        with self.path.open("rb") as file:
            file.seek(self._offsets[index])
            return json.loads(file.readline())

    def add(self, index: int, record: Record) -> None:
        with files.writing(self.path), self.path.open("ab") as file:
            self._offsets[index] = file.tell()
            file.write(json.dumps({"key": self.key(self.items[index]), **record}).encode() + b"\n")

    def forget(self, index: int) -> None:
        self._offsets[index] = -1

    def __iter__(self) -> Iterator[Prediction]:
        for index, line in self._lines():
            item = self.items[index]
            record = json.loads(line)
            found = from_record(record, self.classes)
            prediction = Prediction(item.origin, item.stem, record["height"], record["width"], found)
            if item.drawn is not None:
                yield prediction._replace(labelled_by=PERSON, difficult=item.drawn["difficult"])
            else:
                yield prediction._replace(labelled_by=MODEL if self._has_checked else "")

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        indices = np.flatnonzero(self._offsets >= 0)
        if not len(indices):
            return
        with self.path.open("rb") as file:
            for index in indices:
                file.seek(self._offsets[index])
                yield int(index), file.readline()
