"""Two tables for a spreadsheet: a row for each box, and a row of counts for each photo or frame."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from oicr_jax.base import console
from oicr_jax.labelling.exports.prediction import Files, Prediction, Predictions

INDEXES = ("boxes.csv", "counts.csv")
_OPTIONAL_COLUMNS = ("frame", "seconds", "labelled_by")  # they come last, and only in a job that has them
_STARTS_OF_FORMULAS = ("=", "+", "-", "@")

Row = Sequence[object]


def files(predictions: Predictions, classes: Sequence[str]) -> Files:
    used = {column for prediction in predictions for column in (*prediction.origin, *prediction.mark)}
    optional = [column for column in _OPTIONAL_COLUMNS if column in used]
    yield "boxes.csv", _table(_box_rows(predictions, optional))
    yield "counts.csv", _table(_count_rows(predictions, classes, optional))


def _box_rows(predictions: Predictions, optional: Sequence[str]) -> Iterator[Row]:
    yield ["file", "class", "score", "x1", "y1", "x2", "y2", *optional]
    for prediction in predictions:
        found = prediction.found
        for name, score, box in zip(found.names, found.scores, found.boxes, strict=True):
            numbers = [round(float(score), 6), *box.astype(float).round(2).tolist()]
            yield [prediction.origin["file"], name, *numbers, *_cells(prediction, optional)]


def _count_rows(predictions: Predictions, classes: Sequence[str], optional: Sequence[str]) -> Iterator[Row]:
    yield ["file", *classes, *optional]
    for prediction in predictions:
        counts = np.bincount(prediction.found.labels, minlength=len(classes))
        yield [prediction.origin["file"], *counts.tolist(), *_cells(prediction, optional)]


def _cells(prediction: Prediction, columns: Sequence[str]) -> Row:
    known = {**prediction.origin, **prediction.mark}
    return [known.get(column, "") for column in columns]


def _table(rows: Iterable[Row]) -> Iterator[bytes]:
    yield codecs.BOM_UTF8  # without it, Excel reads the machine's old code page
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)
        yield line.getvalue().encode()


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula.

    Where the comma is the decimal mark, Excel splits cells at semicolons, so a formula could start after one too.
    """
    parts = console.printable(cell).replace("\n", r"\n").split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_STARTS_OF_FORMULAS) else part for part in parts)
