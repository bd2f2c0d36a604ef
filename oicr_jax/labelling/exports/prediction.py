"""What every format is written from."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base import console
from oicr_jax.evaluation.coco import to_xywh
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling.captures import Capture
from oicr_jax.labelling.events import Record
from oicr_jax.labelling.packages import Package

PERSON = "person"
MODEL = "model"


class Box(NamedTuple):
    label: int
    xywh: list[float]
    score: float
    is_difficult: bool


class Prediction(NamedTuple):
    origin: Mapping[str, Any]  # the "file" as the user named it; in a video, also the "frame" and its "seconds"
    stem: str  # of the files that are written for it, with its folders: distinct, and safe to write
    height: int
    width: int
    found: Detections
    labelled_by: str = ""  # PERSON or MODEL in a job with --boxes; in any other, all boxes are the model's
    difficult: Sequence[bool] = ()  # of a person's boxes
    is_answered: bool = False  # whether a person gave its tags or its boxes

    @property
    def image(self) -> str:
        return f"{self.stem}.jpg"

    @property
    def is_checked(self) -> bool:
        return self.labelled_by == PERSON

    @property
    def mark(self) -> dict[str, str]:
        return {"labelled_by": self.labelled_by} if self.labelled_by else {}

    @property
    def notes(self) -> dict[str, Any]:
        """For a dataset, which has no class for an unknown object."""
        return self.mark | ({"unknown_objects": len(self.found.unknown)} if len(self.found.unknown) else {})

    def boxes(self) -> Iterator[Box]:
        difficult = self.difficult or [False] * len(self.found)
        return map(Box, self.found.labels.tolist(), to_xywh(self.found.boxes), self.found.scores.tolist(), difficult)


Predictions = Iterable[Prediction]  # gone through several times, and too many to hold
Files = Iterator[tuple[str, bytes | Iterable[bytes]]]  # each file's path in the format's folder, and its content


class Season(NamedTuple):
    """All that a folder has results for."""

    predictions: Predictions
    classes: Sequence[str]
    captures: Collection[Capture]  # by camera and time, with those that have failed
    records: Collection[Record]  # of the events
    threshold: float
    root: Path  # where the routes of its items start
    package: Package | None


def csv_line(cells: Iterable[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().encode()


def on_one_line(name: str) -> str:
    return " ".join(console.printable(name).split())


def for_xml(value: object) -> str:
    return re.sub("[\ufffe\uffff]", "", console.printable(str(value)))
