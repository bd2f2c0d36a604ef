"""Which photo a row of a table is for, where the table names it in parts or in several ways."""

import re
from pathlib import Path

from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.tables.header import names_photo
from oicr_jax.data.readers.tables.sheets import Row
from oicr_jax.data.readers.tables.table import Table

_FOLDER = r"(relative|rel|file|image|img|photo|sub)?(path|folder|dir|directory)(name|path)?"
_PLACE = r"(camera|cam|station|site|deployment|location)(id|name)?"
_OTHER_NAME = r"(file|image|img|photo|picture|full|relative|rel|local)?(file)?(name|path|url|uri)?|location"
_SAMPLE = 200


class TablePhotos:
    """`file` is the column of names, and `folders` are those that go before it."""

    def __init__(self, table: Table, finder: PhotoFinder, split: str) -> None:
        self._table = table
        self._finder = finder
        self._split = split
        rows = [row for row in table.rows if row.cell(table.file)]
        self._sample = rows[:: len(rows) // _SAMPLE + 1]

        self.file = table.file if table.options.file_column else self._file_column()
        self.folders: list[int] = []
        while (column := self._next_folder_column()) is not None:
            self.folders.insert(0, column)
        self._stated_folders = [i for i in table.titled(_FOLDER) if i != self.file and self._holds_folders(i)]

    def name(self, row: Row) -> str:
        return _path(row, [*self.folders, self.file]) if row.cell(self.file) else ""

    def find(self, row: Row, where: str) -> Path:
        photo = self._finder.find(self.name(row), where, self._split)
        if self._stated_folders and not self.folders:  # the photos have left their folders, so two could share a name
            self._finder.claim(photo, _path(row, [*self._stated_folders, self.file]), where)
        return photo

    def _file_column(self) -> int:
        """Another column serves if the names match no photo, as for downloads, or match several."""
        own = self._counts([self._table.file])
        if max(own, default=1) == 1:
            return self._table.file
        others = [i for i in self._table.titled(_OTHER_NAME) if set(self._counts([i])) == {1}]
        return next((i for i in others if any(names_photo(row.cell(i)) for row in self._sample)), self._table.file)

    def _next_folder_column(self) -> int | None:
        """A column whose cells are the folders above what the columns so far give."""
        table = self._table
        so_far = [*self.folders, self.file]
        is_ambiguous = max(self._counts(so_far), default=0) > 1
        titled = [] if self.folders else table.titled(_FOLDER) + table.titled(_PLACE)

        for column in [*titled, *range(table.width)] if is_ambiguous else titled:
            if column in so_far or not self._holds_folders(column):
                continue
            filled = [row for row in self._sample if row.cell(column)]
            found = sum(bool(self._finder.candidates(_path(row, [column, *so_far]))) for row in filled)
            enough = 1 if re.fullmatch(_FOLDER, table.plain_titles.get(column, "")) else len(filled) / 2
            if found >= enough:
                return column
        return None

    def _holds_folders(self, column: int) -> bool:
        values = [row.cell(column) for row in self._sample]
        return any(values) and not any(map(names_photo, values))

    def _counts(self, columns: list[int]) -> list[int]:
        """How many photos each row of the sample could be for."""
        return [len(self._finder.candidates(_path(row, columns), self._split)) for row in self._sample]


def _path(row: Row, columns: list[int]) -> str:
    return "/".join(cell.rstrip("\\/") for i in columns if (cell := row.cell(i)))
