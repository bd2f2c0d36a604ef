"""Tables for a spreadsheet: of boxes, of counts in each frame, of photos and videos, and of events."""

import codecs
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from oicr_jax.base import console
from oicr_jax.data.cards import clock_time
from oicr_jax.inference.detections import UNKNOWN, Detections
from oicr_jax.labelling.exports.prediction import MODEL, PERSON, Files, Prediction, Season, csv_line

INDEXES = ("boxes.csv", "counts.csv", "photos.csv", "events.csv")
_MARK = "labelled_by"
_TAGS = "tags"  # the mark of the model's boxes for a person's tags
_STARTS_OF_FORMULAS = ("=", "+", "-", "@")

Row = dict[str, object]


def files(season: Season) -> Files:
    """Some columns come last, and only in a job that has a use for them."""
    captures = season.captures
    of_videos = ["frame", "seconds"] if any(capture.frames for capture in captures) else []
    mark = [_MARK] if any(capture.item.is_answered for capture in captures) else []
    has_unknown = any(sighting.verdict == UNKNOWN for capture in captures for sighting in capture.sightings)

    columns = ["file", "class", "score", "x1", "y1", "x2", "y2", *of_videos, *mark, *["nearest"] * has_unknown]
    yield "boxes.csv", _table(_with_header(columns, _box_rows(season)))
    yield "counts.csv", _table(_count_rows(season, [*of_videos, *mark, *[UNKNOWN] * has_unknown]))

    columns = ["file", "camera", "time", "verdict", "class", "score", "count", *mark]
    yield "photos.csv", _table(_with_header(columns, _photo_rows(season)))
    columns = ["camera", "start", "end", "class", "count", "photos", "score", "best_file", *mark]
    yield "events.csv", _table(_with_header(columns, _event_rows(season)))


def _box_rows(season: Season) -> Iterator[Row]:
    for prediction in season.predictions:
        about = _about(prediction)
        for box in _boxes(prediction.found):
            yield about | box
        for box in _boxes(prediction.found.unknown):
            yield about | box | {"class": UNKNOWN, "nearest": box["class"]}


def _boxes(found: Detections) -> Iterator[Row]:
    for name, score, box in zip(found.names, found.scores.tolist(), found.boxes.astype(float).round(2), strict=True):
        corners = dict(zip(("x1", "y1", "x2", "y2"), box.tolist(), strict=True))
        yield {"class": name, "score": round(score, 6), **corners}


def _count_rows(season: Season, optional: Sequence[str]) -> Iterator[Sequence[object]]:
    """As lists, since a class may have the name of another column."""
    yield ["file", *season.classes, *optional]
    for prediction in season.predictions:
        counts = np.bincount(prediction.found.labels, minlength=len(season.classes))
        about = _about(prediction) | {UNKNOWN: len(prediction.found.unknown)}
        yield [about["file"], *counts.tolist(), *(about.get(column, "") for column in optional)]


def _about(prediction: Prediction) -> Row:
    unchecked = _TAGS if prediction.is_answered else MODEL
    return {**prediction.origin, _MARK: PERSON if prediction.is_checked else unchecked}


def _photo_rows(season: Season) -> Iterator[Row]:
    for capture in season.captures:
        item = capture.item
        row: Row = {"file": item.file, "camera": item.camera, "time": clock_time(item.time or "")}
        row["verdict"] = capture.verdict
        if capture.sightings:
            best, most = capture.tallies()[0]
            row |= {"class": best.name, "score": best.score, "count": most, _MARK: _mark(best.is_answered)}
        elif not capture.failure:
            row |= {"count": 0, _MARK: _mark(item.is_answered)}
        yield row


def _event_rows(season: Season) -> Iterator[Row]:
    for record in season.records:
        yield {
            "camera": record.capture.item.camera,
            "start": clock_time(record.start),
            "end": clock_time(record.end),
            "class": record.best.label,
            "count": record.count,
            "photos": record.photos,
            "score": record.best.score,
            "best_file": record.capture.item.file,
            _MARK: _mark(record.best.is_answered),
        }


def _mark(is_answered: bool) -> str:
    return PERSON if is_answered else MODEL


def _with_header(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[Sequence[object]]:
    yield columns
    yield from ([row.get(column, "") for column in columns] for row in rows)


def _table(rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # without it, Excel reads the machine's old code page
    for row in rows:
        yield csv_line(_as_text(cell) if isinstance(cell, str) else cell for cell in row)


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula.

    Where the comma is the decimal mark, Excel splits cells at semicolons, so a formula could start after one too.
    """
    parts = console.printable(cell).replace("\n", r"\n").split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_STARTS_OF_FORMULAS) else part for part in parts)
