"""The boxes of a table that has a row for each."""

import collections
import math
import re
from collections.abc import Mapping

from oicr_jax.data.readers.box_dialects import CENTRE, CORNERS, SIDES
from oicr_jax.data.readers.tables import cells
from oicr_jax.data.readers.tables.sheets import Row

_FORMS = {
    CORNERS: ("xmin ymin xmax ymax", "x1 y1 x2 y2", "x0 y0 x1 y1", "left top right bottom", "xtl ytl xbr ybr"),
    SIDES: ("x y w h", "x y width height", "xmin ymin w h", "x1 y1 w h", "left top width height"),
    CENTRE: (
        *("xcenter ycenter w h", "xcenter ycenter width height", "cx cy w h", "cx cy width height"),
        *("centerx centery w h", "centerx centery width height", "xc yc w h"),
    ),
}
_SIZE_SLACK = 2  # pixels


class BoxColumns:
    """`columns` is empty if the table has no boxes. `titles` have no spaces or signs.

    `form` is "" for a box in one cell, which does not say what its four numbers are.
    """

    def __init__(self, titles: Mapping[int, str], rows: list[Row]) -> None:
        self.form, self.columns = _titled(titles) if titles else _untitled(rows)
        boxed = [(row, numbers) for row in rows if (numbers := self._numbers(row))] if self.columns else []

        values = {value for _, numbers in boxed for value in numbers}
        are_classes = values <= {0, 1} and self.columns and len(titles.get(self.columns[0], "")) == 1  # x and y can be
        if are_classes or not (boxed or self.form):
            self.columns = []

        self.size_columns = self._size_columns(titles, boxed)
        self.angle_columns = [i for i, t in titles.items() if boxed and re.fullmatch(r"(b?box)?(angle|rotation)", t)][
            :1
        ]
        angles = [cells.number(row.cell(i)) or 0.0 for row, _ in boxed for i in self.angle_columns]
        self._are_radians = all(abs(a) <= math.tau for a in angles) and not all(a.is_integer() for a in angles)

    def numbers(self, row: Row) -> list[float]:
        """None for a row with no box."""
        if all(cells.is_blank(row.cell(i)) or row.cell(i) == "[]" for i in self.columns):
            return []
        if not (numbers := self._numbers(row)):
            raise ValueError("its box is not four numbers")
        return numbers

    def degrees(self, row: Row) -> float:
        angle = sum(cells.number(row.cell(i)) or 0 for i in self.angle_columns)
        return math.degrees(angle) if self._are_radians else angle

    def size(self, row: Row) -> tuple[int, int]:
        height, width = [int(cells.number(row.cell(i)) or 0) for i in self.size_columns] or (0, 0)
        return height, width

    def _size_columns(self, titles: Mapping[int, str], boxed: list[tuple[Row, list[float]]]) -> list[int]:
        """A height and a width are the photo's if they reach past every far corner, which a box's would not."""
        sides = [i for side in ("height", "width") for i, t in titles.items() if re.fullmatch(f"(image|img)?{side}", t)]
        if self.form != CORNERS or len(sides) != 2 or not boxed:
            return []
        margins = [
            (cells.number(row.cell(column)) or 0) - far
            for row, (_, _, right, bottom) in boxed
            for column, far in zip(sides, (bottom, right), strict=True)
        ]
        return sides if min(margins) >= -_SIZE_SLACK and max(margins) > _SIZE_SLACK else []

    def _numbers(self, row: Row) -> list[float]:
        texts = [row.cell(i) for i in self.columns]
        texts = re.split(r"[,\s]+", texts[0].strip("[]() ")) if len(texts) == 1 else texts
        numbers = [number for text in texts if (number := cells.number(text)) is not None]
        return numbers if len(numbers) == len(texts) == 4 else []


def _titled(titles: Mapping[int, str]) -> tuple[str, list[int]]:
    # "bbox_width" comes after the photo's "width", so that it takes the title.
    places = {re.sub("^b?box", "", title): i for i, title in sorted(titles.items(), key=lambda x: "box" in x[1])}
    for form, spellings in _FORMS.items():
        for names in map(str.split, spellings):
            if all(name in places for name in names):
                return form, [places[name] for name in names]
    return "", [i for i, title in titles.items() if title in ("bbox", "box")][:1]


def _untitled(rows: list[Row]) -> tuple[str, list[int]]:
    """RetinaNet's "path, x1, y1, x2, y2, class", or AutoML's "[split,] path, class, x1, y1, , , x2, y2"."""
    shapes = ["".join(map(_kind_of_cell, row.cells)) for row in rows]
    boxed = collections.Counter(shape for shape in shapes if "0" in shape)
    if boxed.keys() == {"a0000a"}:
        return CORNERS, [1, 2, 3, 4]

    usual = max(boxed, key=boxed.__getitem__, default="")  # a row that differs is then reported
    if re.fullmatch(r"[a ]?aa(00  00|0{8})", usual):
        start = usual.index("0")
        return CORNERS, [start, start + 1, start + 4, start + 5]
    return "", []


def _kind_of_cell(cell: str) -> str:
    if not cell:
        return " "
    return "a" if cells.number(cell) is None else "0"
