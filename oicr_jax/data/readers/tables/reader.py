"""Tables, with the photos beside them: tags in a cell, a row for each tag or box, or a column for each class."""

import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.example import BY_MODEL, FRACTIONS, UNSPLIT
from oicr_jax.data.photos import PHOTO_NAME, files_under
from oicr_jax.data.readers import box_dialects, keyword_groups
from oicr_jax.data.readers.camtrap import CamtrapDp
from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.keyword_groups import Keyword
from oicr_jax.data.readers.listing import Box, Entry, Listing
from oicr_jax.data.readers.names import split_in
from oicr_jax.data.readers.source import Source
from oicr_jax.data.readers.tables import cells, joins, records, sheets
from oicr_jax.data.readers.tables.columns import Columns, plausibility
from oicr_jax.data.readers.tables.header import NoTagsError, names_photo, names_video
from oicr_jax.data.readers.tables.photos import TablePhotos
from oicr_jax.data.readers.tables.sheets import Row
from oicr_jax.data.readers.yolo import listed_names

_JSON_TABLE = rf'\A\s*(\[\s*{{|{{\s*"[^"]*{PHOTO_NAME}"\s*:)'
# Kaggle's sample, Excel's lock, VOC's lists, and Open Images' credits and masks.
_NOT_LABELS = r"[sS]ubmission[^/]*$|(^|/)~\$|ImageSets/|(rotation|object-segmentation)\.csv$"
_CLASS_TABLE = r".*(class|categor|label|species|taxa|taxon).*\.[ct]sv"
_NAMED_SEPARATORS = {"space": r"\s", " ": r"\s", "none": r"(?!)"}


class _Numbers(NamedTuple):
    """A box as its table has it, before the whole table has shown what the numbers are."""

    entry: Entry
    name: str
    numbers: list[float]
    degrees: float = 0
    difficult: bool = False


class Tables(Listing):
    format = "a table"
    unlisted = "not in the table"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        if source.is_file:
            return (
                [] if CamtrapDp.is_part(source, source.path) else source.having((*sheets.SUFFIXES, *records.SUFFIXES))
            )
        paths = source.having([s for s in (*sheets.SUFFIXES, *records.SUFFIXES) if s not in (".txt", ".json")])
        paths += source.having((".txt",), rf"{PHOTO_NAME}\W") + source.having((".json",), _JSON_TABLE)
        paths = [path for path in sorted(paths) if not re.search(_NOT_LABELS, "/".join(path.parts[-3:]))]
        paths = [path for path in paths if not CamtrapDp.is_part(source, path) and _may_hold_labels(source, path)]
        return [path for path in paths if path not in source.joined.values()]

    def entries(self) -> Iterator[Entry]:
        source = self.source
        splits = source.splits_of(self.paths)
        tables = {path: Columns(path, _joined_rows(source, path), source.options) for path in self.paths}
        # Open Images has a file of tags and one of boxes for a split, and the Hugging Face Hub has shards.
        whole = [path for path in self.paths if not (tables[path].is_open_images or re.search(r"-of-\d+", path.stem))]
        source.one_for_each(whole, lambda path: (path.parent, splits[path]))
        if not source.is_file:
            others = [path for path in source.having((".csv", ".tsv", ".xlsx")) if path not in tables]
            others = [path for path in others if path not in source.joined.values()]
            self.skipped |= dict.fromkeys(map(str, others), "a table that gives no tags")
        for path, split in splits.items():
            yield from self._entries_of(tables[path], split)

    def _entries_of(self, table: Columns, split: str) -> list[Entry]:
        path = table.path
        finder = self._finder(path)
        photos = TablePhotos(table, finder, split_in([path.stem] if split == UNSPLIT else [split]))
        joined = f", joined with {self.source.joined[path].name}" if path in self.source.joined else ""
        self.notes.append(f"{path.name}{joined}: {table.describe([*photos.folders, photos.file])}")

        labels_in_cell = functools.cache(self._reader_of_cells(table))
        names = self._names_of_codes(table)
        annotation_ids = table.titled("annotationid") if table.titled("leadtime") else []
        authors = table.titled("labelledby")

        entries = []
        boxes: list[_Numbers] = []
        for row in table.rows:
            where = f"{path}, line {row.line}"
            if not (name := photos.name(row)):
                raise InputError(f"{where}: the file name is missing. Fill it in, or delete the row.")
            if any(not row.cell(i) for i in annotation_ids):
                continue  # a task of Label Studio's that nobody has labelled
            if names_video(name) and not finder.candidates(name):
                self.skipped[name] = "a video, not a photo"
                continue

            entry = Entry(where, photos.find(row, where), table.splits.split_of(row) or split)
            entry.unchecked = BY_MODEL if any(row.cell(i) == "model" for i in authors) else ""
            entries.append(entry)
            with reading(where, "tags", "Correct the row, or choose another column with --tag-column."):
                found = [labels_in_cell(cell) for cell in table.tag_cells(row)]
                if not table.says_absent(row):
                    boxes += _fill(entry, table, row, found, names)

        if boxes:
            with reading(path, "a table of boxes", "Correct them, or remove them to use the tags alone."):
                self._add_boxes(table, boxes)
        return entries

    def _reader_of_cells(self, table: Columns) -> Callable[[str], cells.Labels]:
        if not table.holds_keywords() or self.source.options.tag_separator:
            return functools.partial(cells.labels_in, separator=self._separator(table), is_whole=self._is_whole)

        def keywords_in(cell: str) -> list[Keyword]:
            return [tuple(map(tidy, re.split(r"[|/]", tag))) for tag in cells.labels_in(cell, r"[,;\n]").tags]

        keywords = {keyword for i in table.tags for cell in {*table.values(i)} for keyword in keywords_in(cell)}
        dropped = {""} | keyword_groups.non_classes(keywords, self.source.options, self.notes)
        return lambda cell: cells.Labels([name for *_, name in keywords_in(cell) if fold(name) not in dropped], [])

    def _is_whole(self, cell: str) -> bool:
        options = self.source.options
        return options.keeps(cell) or fold(cell) in options.dropped or cells.is_set_phrase(cell)

    def _add_boxes(self, table: Columns, boxes: list[_Numbers]) -> None:
        numbers = np.array([box.numbers for box in boxes])
        form = table.boxes.form
        are_ordered = (numbers[:, 2:] >= numbers[:, :2]).all(axis=1)
        if form == box_dialects.CENTRE or (form == box_dialects.CORNERS and are_ordered.mean() >= 0.5):
            dialect = box_dialects.Dialect(form, bool(numbers.max() < box_dialects.LARGEST_FRACTION))
        else:
            photo_size = functools.cache(box_dialects.photo_size)
            dialect = box_dialects.dialect_of(numbers, lambda index: photo_size(boxes[index].entry.photo))

        # A bare "bbox" column has no usual form, so numbers that fit both as sides and as corners tell nothing.
        if table.boxes.columns and not form and dialect.form == box_dialects.SIDES and are_ordered.all():
            self.notes.append("the boxes are not used, as they could be corners or sides; give each number a column")
            return
        if dialect.are_fractions and any(box.degrees for box in boxes):
            raise ValueError("its boxes are turned, so they must be in pixels")

        self.notes.append(f"the boxes are {dialect}")
        for box in boxes:
            box.entry.boxes.append(Box.turned(box.name, dialect.edges(box.numbers), box.degrees, box.difficult))
            if dialect.are_fractions:
                box.entry.size = FRACTIONS

    def _finder(self, path: Path) -> PhotoFinder:
        if path.suffix.lower() == ".parquet" and (folder := records.unpacked_folder(path)).is_dir():
            return PhotoFinder(folder, files_under(folder))
        return self.source.finder_for(path)

    def _separator(self, table: Columns) -> str:
        if given := self.source.options.tag_separator:
            return _NAMED_SEPARATORS.get(given, re.escape(given))

        values = [cell for i in table.tags for cell in table.values(i)]
        said = {(row.cell(table.file), row.cell(i)) for row in table.rows for i in table.tags}
        if table.boxes.columns or len(said) > len(dict(said)):  # each tag has a cell or a row of its own
            return cells.SEPARATORS
        by_spaces = cells.spaces_separate(values)
        if table.holds_species():
            by_spaces = bool(by_spaces) and {word for cell in values for word in cell.split()} <= {*values}
        if by_spaces is None:
            example = next(cell for cell in values if " " in cell)
            raise InputError(
                f'{table.path}: cannot tell whether "{example}" is one tag or several. '
                "Pass --tag-separator none if it is one, or --tag-separator space."
            )
        if by_spaces:
            self.notes.append("spaces separate the tags; if they are part of names, pass --tag-separator none")
        return r"\s" if by_spaces else cells.SEPARATORS

    def _names_of_codes(self, table: Columns) -> dict[str, str]:
        """Open Images has codes such as /m/0bt9lr for classes, and Caffe's lists have numbers."""
        source = self.source
        codes = {cell for i in table.tags for cell in table.values(i)}
        if codes and all(code.startswith(("/m/", "/g/")) for code in codes):
            paths = [path for path in source.files if re.search(r"class-descriptions.*\.csv", path.name)]
            rows = [row for path in paths for row in sheets.read_rows(source, path, len)]
            return {row.cell(0): row.cell(1) for row in rows if row.cell(1)}
        is_list = table.path.suffix.lower() == ".txt" and (not table.header or table.boxes.columns)
        if is_list and all(re.fullmatch(r"[0-9 ]+", code) for code in codes):
            names = [] if table.path.name == "labels.txt" else listed_names(source)
            return {str(i): name for i, name in enumerate(names)}
        if codes and all(map(str.isdecimal, codes)):
            return self._names_in_other_table(table.path, codes)
        return {}

    def _names_in_other_table(self, path: Path, codes: set[str]) -> dict[str, str]:
        for other in self.source.files:
            if other.parent != path.parent or other == path or not re.fullmatch(_CLASS_TABLE, other.name.lower()):
                continue
            names = joins.class_names(_rows(self.source, other))
            if codes <= names.keys():
                self.notes.append(f"{other.name} names the numbered classes")
                return names
        return {}


def _fill(entry: Entry, table: Columns, row: Row, found: list[cells.Labels], names: dict[str, str]) -> list[_Numbers]:
    """Gives `entry` its row's tags and the boxes whose form is known, and returns the other boxes."""
    entry.tags = [table.title(i) for i in table.flags if table.says_yes(row, i)]
    boxes = []
    for labels in found:
        entry.tags += [names.get(tag, tag) for tag in labels.tags]
        entry.boxes += labels.boxes
        entry.size = labels.size if labels.boxes else entry.size
        boxes += [_Numbers(entry, name, numbers) for name, numbers in labels.bboxes]

    if numbers := table.boxes.numbers(row):
        difficult = any(cells.yes_or_no(row.cell(i)) and row.cell(i) != "-1" for i in table.difficult)
        boxes += [_Numbers(entry, tag, numbers, table.boxes.degrees(row), difficult) for tag in entry.tags]
        entry.size = table.boxes.size(row)
    return boxes


def _rows(source: Source, path: Path) -> list[Row]:
    if path not in source.parsed:
        if path.suffix.lower() in records.SUFFIXES:
            source.parsed[path] = records.read_records(source, path)
        else:
            source.parsed[path] = sheets.read_rows(source, path, plausibility)
    return source.parsed[path]


def _mentions_photos(source: Source, rows: list[Row]) -> bool:
    finder = source.finder(source.root)
    return any(names_photo(cell) or finder.has_name(cell) for row in rows[:1000] for cell in row.cells)


def _joined_rows(source: Source, path: Path) -> list[Row]:
    """A table that has ids in place of photos gets the columns of the table beside it that names them."""
    rows = _rows(source, path)
    if not joins.could_join(rows) or any(names_photo(cell) for row in rows[:1000] for cell in row.cells):
        return rows
    if source.options.file_column:
        return rows

    for other in source.files:
        is_beside = other.parent == path.parent and other != path and other.suffix.lower() == path.suffix.lower()
        is_table_of_photos = is_beside and re.search(PHOTO_NAME, source.head(other))
        if is_table_of_photos and (joined := joins.join(path, rows, _rows(source, other))):
            source.joined[path] = other
            return joined
    return rows


def _may_hold_labels(source: Source, path: Path) -> bool:
    """A table with a fault counts, so that the fault is reported if the table is the one to read."""
    try:
        rows = _joined_rows(source, path)
        if not _mentions_photos(source, rows):
            return False
        Columns(path, rows, source.options)
    except NoTagsError as error:
        source.passed_over.append(str(error))
        return False
    except InputError:
        pass
    return True
