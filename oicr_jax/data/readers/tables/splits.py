"""Which columns of a table say a row's split, and what they say."""

import re

from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data.readers.names import split_called
from oicr_jax.data.readers.tables.sheets import Row
from oicr_jax.data.readers.tables.table import Table

# These match a title with its spaces and signs taken out.
SPLIT = r"(data|dataset)?(split|set|subset|partition)|mluse"
IS_TEST = r"(is)?(valid|val|validation|test)(set)?"
IS_TRAIN = r"is(train|training)(set|image|img)?"
_LIKELY_SPLIT = r"usage|use|phase|stage|mode|dataset|purpose"
_UNASSIGNED = "unassigned"  # AutoML's word, which an empty cell means there too


class SplitColumns:
    """`columns` is one column of names or of yes and no, several of yes and no, or none."""

    def __init__(self, table: Table, candidates: list[int], has_tags_column: bool, has_others: bool) -> None:
        self._table = table
        self._has_tags_column = has_tags_column
        self._has_others = has_others
        self._spellings: dict[str, str] = {}
        self.columns = self._one_for_each_split(candidates) or [*filter(self._holds_splits, candidates)][:1]

    def split_of(self, row: Row) -> str:
        table = self._table
        if not self.columns:
            return ""
        if len(self.columns) > 1:
            unmarked = _UNASSIGNED if "train" in map(self._split_in_title, self.columns) else "train"
            marked = [self._split_in_title(i) for i in self.columns if table.says_yes(row, i)]
            return marked[-1] if marked else unmarked

        (column,) = self.columns
        title = table.plain_titles.get(column, "")
        if re.fullmatch(f"{IS_TEST}|{IS_TRAIN}", title):
            return "test" if table.says_yes(row, column) == bool(re.fullmatch(IS_TEST, title)) else "train"

        name = fold(row.cell(column))
        if not name and table.header:
            raise InputError(f"{table.path}, line {row.line}: the split is missing. Write train or test.")
        if not split_called(name) or re.search(r"\d|public|private", name):
            return name or _UNASSIGNED
        return self._spellings.setdefault(split_called(name), name)  # "Train" and "training" are one split

    def _split_in_title(self, column: int) -> str:
        return split_called(re.sub("^(is|in)", "", self._table.plain_titles.get(column, "")))

    def _one_for_each_split(self, candidates: list[int]) -> list[int]:
        """Columns such as "val" and "test", with or without "train". With fewer, one column tells it all."""
        table = self._table
        columns = [i for i in candidates if self._split_in_title(i) and table.holds_flags(i)]
        has_both = {"val", "test"} <= {*map(self._split_in_title, columns)}
        return columns if has_both else []

    def _holds_splits(self, column: int) -> bool:
        table = self._table
        title = table.plain_titles.get(column, "")
        if re.fullmatch(f"{IS_TEST}|{IS_TRAIN}", title):
            return table.holds_flags(column) and not table.titled(f"(in|not){title}")
        return bool(re.fullmatch(SPLIT, title)) or (self._has_others and self._values_are_splits(column))

    def _values_are_splits(self, column: int) -> bool:
        """A few unknown words do not matter. But "train" among other words is a class."""
        table = self._table
        title = table.plain_titles.get(column, "")
        cells = table.values(column)
        values = {*map(fold, {*cells})}
        is_plain_to_see = bool(title or column == 0 or len(values) > 1)

        unknown = {value for value in values if not split_called(value) and value != _UNASSIGNED}
        if not unknown:
            return is_plain_to_see or len(cells) == len(table.rows) > 1

        kinds = {*map(split_called, values)} - {""}
        is_before_photos = not table.header and column < table.file
        is_likely = is_before_photos or self._has_tags_column or re.fullmatch(_LIKELY_SPLIT, title)
        return len(kinds) >= (1 if is_likely else 2) and len(unknown) <= len(values) / 2
