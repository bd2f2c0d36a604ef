"""A table's titles and cells, before it is known what each column is for."""

import functools
import re
from pathlib import Path

from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data.readers.source import Options
from oicr_jax.data.readers.tables import cells
from oicr_jax.data.readers.tables.header import column_called, find_header, plain_title
from oicr_jax.data.readers.tables.sheets import Row


class Table:
    """`file` is the column of the photos, and `chosen` are those that --tag-column names."""

    def __init__(self, path: Path, rows: list[Row], options: Options) -> None:
        self.path = path
        self.options = options
        self.header, self.rows, self.file = find_header(path, rows, options)
        self.width = max(len(self.header), *(len(row.cells) for row in self.rows))
        self.values = functools.cache(lambda i: [cell for row in self.rows if (cell := row.cell(i))])
        self.plain_titles = {i: plain_title(title) for i, title in enumerate(self.header) if i != self.file}
        self.chosen = self._called(options.tag_column) if options.tag_column else []
        self.is_timelapses = bool(self.titled("deleteflag"))
        self._are_counts = len(self.chosen) > 1 or self.is_timelapses

    def title(self, column: int) -> str:
        return (self.header[column] if column < len(self.header) else "") or f"column {column + 1}"

    def titled(self, pattern: str) -> list[int]:
        return [i for i, title in self.plain_titles.items() if re.fullmatch(pattern, title)]

    def says_yes(self, row: Row, column: int) -> bool:
        if self._are_counts and row.cell(column).isdecimal():
            return float(row.cell(column)) > 0
        if (answer := cells.yes_or_no(row.cell(column))) is None:
            raise InputError(
                f'{self.path}, line {row.line}: "{row.cell(column)}" under "{self.title(column)}" is neither yes nor '
                "no. Write 1 or 0, or name the columns of classes with --tag-column."
            )
        return answer

    def holds_flags(self, column: int) -> bool:
        """Whether most cells say yes or no. `says_yes` then reports the others."""
        values = [cell for cell in self.values(column) if cell != "NA"]
        answers = {cell: cells.yes_or_no(cell) is not None for cell in {*values}}
        if self.is_timelapses:  # its counters are titled with their species
            answers |= {cell: True for cell in answers if cell.isdecimal()}
        return sum(map(answers.__getitem__, values)) > 0.6 * len(values)

    def _called(self, names: str) -> list[int]:
        is_one_title = fold(names) in map(fold, self.header)
        titles = [names] if is_one_title else names.split(",")
        return [column_called(self.path, self.header, title, "--tag-column") for title in titles]
