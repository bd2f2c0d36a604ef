"""The rows of YOLO's label files: a class, then a box or an outline, and perhaps a score or a track number."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import limits
from oicr_jax.base.errors import reading
from oicr_jax.data.readers.box_dialects import LARGEST_FRACTION
from oicr_jax.data.readers.listing import Box, rectangle
from oicr_jax.data.readers.source import Source

_KIND = 'YOLO\'s "class x y width height"'
_WAY_OUT = "Correct the file, or export it again."
_SMALLEST_FRACTION = -0.5


class _Row(NamedTuple):
    where: str
    name: str
    values: list[float]


def read_labels(
    source: Source, paths: Iterable[Path], names: dict[int, str], has_keypoints: bool, notes: list[str]
) -> dict[Path, list[Box]]:
    """The boxes of each file, as fractions. What the numbers are is decided over all files together."""
    rows = {path: [*_rows(source, path, names)] for path in sorted(paths)}
    values = [row.values for file in rows.values() for row in file]
    has_keypoints = has_keypoints or _end_in_keypoints(values)
    has_two_extras = _has_score_and_track(values)
    if not has_keypoints and (has_two_extras or any(len(numbers) % 2 for numbers in values)):
        notes.append("the scores or track numbers at the ends of the rows are not used")
    return {path: [_box(row, has_keypoints, has_two_extras) for row in file] for path, file in rows.items()}


def _rows(source: Source, path: Path, names: dict[int, str]) -> Iterator[_Row]:
    for number, line in enumerate(source.text(path, limits.ANNOTATION_BYTES).rstrip("\x1a").splitlines(), 1):
        if not line.strip():
            continue
        where = f"{path}, line {number}"
        with reading(where, _KIND, _WAY_OUT):
            label, *values = map(float, line.split())
            if not label.is_integer() or label < 0 or (names and int(label) not in names):
                raise ValueError(f"{label:g} is not the number of one of the {len(names)} classes")
            if len(values) < 4:
                raise ValueError(f"it has only {len(values) + 1} numbers")
        yield _Row(where, names.get(int(label), str(int(label))), values)


def _end_in_keypoints(rows: list[list[float]]) -> bool:
    """Every row then has as many, each of an x, a y and a visibility of 0, 1 or 2."""
    lengths = {len(values) for values in rows}
    if len(lengths) != 1 or (length := lengths.pop()) == 4 or (length - 4) % 3:
        return False
    return all(visibility in (0, 1, 2) for values in rows for visibility in values[6::3])


def _has_score_and_track(rows: list[list[float]]) -> bool:
    """Two more numbers look like one more point of an outline, but a track number is always whole."""
    endings = [values[-2:] for values in rows if len(values) >= 6 and len(values) % 2 == 0]
    are_boxes = all(len(values) <= 6 for values in rows)
    for tracks in zip(*endings, strict=True):
        if all(track.is_integer() for track in tracks) and (are_boxes or max(tracks) > 1):
            return True
    return False


def _box(row: _Row, has_keypoints: bool, has_two_extras: bool) -> Box:
    with reading(row.where, _KIND, _WAY_OUT):
        values = row.values[:4] if has_keypoints else _without_extras(row.values, has_two_extras)
        if not all(_SMALLEST_FRACTION < value < LARGEST_FRACTION for value in values):
            raise ValueError("its numbers are not fractions of the photo's sides")

        if len(values) > 4:
            return Box.around(row.name, zip(values[::2], values[1::2], strict=True))
        x, y, width, height = values
        return Box.around(row.name, rectangle(x - width / 2, y - height / 2, width, height))


def _without_extras(values: list[float], has_two_extras: bool) -> list[float]:
    if len(values) % 2 == 0:
        return values[:-2] if has_two_extras and len(values) > 4 else values

    last = values[-1]
    if not (0 <= last <= 1 or last.is_integer()):
        raise ValueError(f"{last:g} is neither a score nor a track number; write a turned box as its four corners")
    return values[:-1]
