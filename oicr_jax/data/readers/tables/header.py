"""Where a table's header is, and which of its columns names the photos."""

import re
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.errors import InputError, nearest
from oicr_jax.base.text import fold
from oicr_jax.data.photos import PHOTO_NAME
from oicr_jax.data.readers.foreign import VIDEO_SUFFIXES
from oicr_jax.data.readers.source import Options
from oicr_jax.data.readers.tables.sheets import Row

_FILE = r"(file|image|img|photo|picture)s?(file)?(name|path|id|url|index)?|f?path|f?name|id|idcode"
_PHOTO = re.compile(rf"(?<=.){PHOTO_NAME}(\?|$)")


class NoTagsError(InputError):
    """The table is not one of labels, so a folder that holds it may still be read in another way."""


def names_photo(cell: str) -> bool:
    return bool(_PHOTO.search(cell))


def names_video(cell: str) -> bool:
    return cell.lower().endswith(VIDEO_SUFFIXES)


def plain_title(title: str) -> str:
    return re.sub(r"[\W_]", "", fold(title))


def is_file_title(cell: str) -> bool:
    return bool(re.fullmatch(_FILE, plain_title(cell)))


def column_called(path: Path, header: list[str], name: str, flag: str) -> int:
    """By its title, or by its number from 1."""
    titles = [*map(fold, header)]
    if fold(name) in titles:
        return titles.index(fold(name))
    if re.fullmatch(r"[1-9][0-9]{0,5}", name):
        return int(name) - 1
    way_out = f"Give {flag} one of: {console.some(header, 20)}." if header else f"Give {flag} a column's number."
    raise InputError(f'{path}: has no column "{name}".{nearest(name, header)} {way_out}')


def find_header(path: Path, rows: list[Row], options: Options) -> tuple[list[str], list[Row], int]:
    """The header (empty if there is none), the rows of data and the column of file names."""
    rows = [row for row in rows if not row.cells[0].startswith("#") or _mentions_files(row)]
    first = next((i for i, row in enumerate(rows) if any(map(names_photo, row.cells))), None)
    if first and (videos := [row for row in rows[:first] if any(map(names_video, row.cells))]):
        others = [row for row in rows[:first] if not any(map(names_video, row.cells))]
        rows = [*others, *rows[first:], *videos]  # so that none is taken for the header
        first = len(others)
    above = [i for i, row in enumerate(rows[:first]) if sum(map(bool, row.cells)) > 1]
    titled = [i for i in above if any(map(is_file_title, rows[i].cells))]
    if options.file_column:
        titled = [i for i in above if fold(options.file_column) in map(fold, rows[i].cells)] or titled
    if first is not None:
        start = (titled or above)[-1] + 1 if above else first
        header = rows[start - 1].cells if above else []
        candidates = [i for i, cell in enumerate(rows[first].cells) if names_photo(cell)]
        if header and all("://" in rows[first].cells[i] for i in candidates):  # where the photo once came from
            candidates = [
                i for i, cell in enumerate(header) if is_file_title(cell) and plain_title(cell) != "id"
            ] or candidates
    elif titled or (options.file_column and rows):  # the file names have no suffixes
        start = titled[0] + 1 if titled else 0
        header = rows[start - 1].cells if titled else []
        candidates = [i for i, cell in enumerate(header) if is_file_title(cell)]
        candidates.sort(key=lambda i: fold(header[i]) in ("id", "name"))
    else:
        raise NoTagsError(
            f'{path}: no column of file names. Name it with --file-column, or start with the header "file,tags".'
        )
    column = column_called(path, header, options.file_column, "--file-column") if options.file_column else candidates[0]
    if not (data := [row for row in rows[start:] if row.cells != header]):
        raise NoTagsError(f"{path}: no rows under the header. Add one for each photo.")
    return header, data, column


def _mentions_files(row: Row) -> bool:
    return len(row.cells) > 1 and any(names_photo(cell) or is_file_title(cell) for cell in row.cells)
