"""CSV, TSV and XLSX files and lists of paths with labels, as people save them, read into rows of tidy text."""

import csv
import io
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import files, limits
from oicr_jax.base.errors import reading
from oicr_jax.base.text import tidy
from oicr_jax.data.photos import PHOTO_NAME
from oicr_jax.data.readers.source import Source

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
MOST_CELLS = 100_000_000
_DELIMITERS = ",;\t|"
_PATH_AND_LABELS = re.compile(rf"([^,;|\t]+?{PHOTO_NAME})(?: +(.*))?")
_CORNERS_AND_CLASS = re.compile(r"(-?[\d.]+,){4}[^,]+")

csv.field_size_limit(max(csv.field_size_limit(), limits.ANNOTATION_BYTES))  # a cell may hold outlines


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_rows(source: Source, path: Path, plausibility: Callable[[list[Row]], int]) -> list[Row]:
    """The rows that are not blank, from the sheet or with the delimiter that is the most plausible."""
    content = files.read_limited(path, limits.TABLE_BYTES)
    with reading(path, "a table", "Correct it, or save it again as CSV (UTF-8) or XLSX."):
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is in Excel's old or encrypted format")
        if content.startswith(b"PK\x03\x04"):
            return max(_sheets(content), key=lambda rows: plausibility(rows[:100]))
        text = source.decode(path, content).rstrip("\x1a\x00")
        if declared := re.match(r'"?sep=(.)"?\s*$', text.partition("\n")[0]):
            return _text_rows(text, declared[1])[1:]
        if listed := _list_rows(text):
            return listed
        delimiter = max(_DELIMITERS, key=lambda d: plausibility(_text_rows(text[:65536], d, whole=False)[:100]))
        rows = _text_rows(text, delimiter)
        lines = [row.cells[0] for row in rows if len(row.cells) == 1]
        is_spaced = len(lines) == len(rows) and all(
            " " in line and not re.search(f"{PHOTO_NAME}$", line) for line in lines
        )
        return _text_rows(text, " ") if is_spaced else rows


def _list_rows(text: str) -> list[Row]:
    """Caffe's "path label", if every line is such and some have a label. Numbers get a cell each."""
    rows = []
    boxes = []
    for number, line in enumerate(text.splitlines(), 1):
        if match := _PATH_AND_LABELS.fullmatch(line.strip()):
            labels = match[2] or ""
            if labels.startswith(tuple(_DELIMITERS)):
                return []
            if all(_CORNERS_AND_CLASS.fullmatch(group) for group in labels.split()):
                boxes += [Row(number, [match[1], *group.split(",")]) for group in labels.split() or [""]]
            is_numbers = re.fullmatch(r"[-\d.\s]+|(\d+,){4}[\d,\s]+|(-?[\d.]+\s+){4}\S+", labels)
            rows += row_of(number, [match[1], *(re.split(r"[\s,]+", labels) if is_numbers else [labels])])
        elif line.strip() and not line.startswith("#"):
            return []

    if not any(len(row.cells) > 1 for row in rows):
        return []
    if {row.line for row in boxes} == {row.line for row in rows}:  # Keras's "path x1,y1,x2,y2,class ..."
        return [Row(0, ["file", "xmin", "ymin", "xmax", "ymax", "label"]), *boxes]
    return rows


def row_of(line: int, cells: list[str]) -> list[Row]:
    # A line break inside a cell separates tags, so it survives tidying.
    cells = ["\n".join(filter(None, map(tidy, cell.splitlines()))) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [Row(line, cells)] if cells else []


def _text_rows(text: str, delimiter: str, whole: bool = True) -> list[Row]:
    end_marker = "\0"  # it ends up inside a cell if a quote is left open
    lines = itertools.chain(io.StringIO(text, newline=None), [end_marker])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            if cells == [end_marker]:
                return rows
            rows += row_of(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        rows.append(Row(line, []))
    if whole:
        raise ValueError(f"line {rows[-1].line} opens a quote that is never closed")
    return rows[:-1]


def _sheets(content: bytes) -> list[list[Row]]:
    import openpyxl  # it parses with defusedxml, which refuses entities

    files.open_zip(content, limits.TABLE_BYTES).close()
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = []
    cell_count = 0
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        sheet.reset_dimensions()
        rows = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cell_count += len(values)
            if cell_count > MOST_CELLS or line > 1 << 20:
                raise ValueError(f"it has more than the limit of {MOST_CELLS:,} cells or {1 << 20:,} rows")
            rows += row_of(line, [cell_text(value) for value in values])
        sheets.append(rows)
    return sheets


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
