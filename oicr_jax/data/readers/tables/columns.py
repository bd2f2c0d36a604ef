"""Which column of a table holds what. Bookkeeping never becomes a class, and a doubt is an error."""

import re
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.readers.names import words
from oicr_jax.data.readers.source import Options
from oicr_jax.data.readers.tables import cells
from oicr_jax.data.readers.tables.boxes import BoxColumns
from oicr_jax.data.readers.tables.header import NoTagsError, is_file_title, names_photo, plain_title
from oicr_jax.data.readers.tables.sheets import Row
from oicr_jax.data.readers.tables.splits import IS_TEST, IS_TRAIN, SPLIT, SplitColumns
from oicr_jax.data.readers.tables.table import Table

# These match a title with its spaces and signs taken out.
_TAGS = r"(tag|label|class|classe|category|categorie|keyword|object)s?(names?)?\d*"
_LIKELY_TAGS = r"species|breeds?|targets?|choices?|diagnosis|genres?|\w+(labels?|tags?)|annotations"
_SPECIES_NAMES = (
    r"(species)?(common|vernacular|english)name",
    r"(species)?(scientific|latin|taxon)name|binomial|taxon",
)
_SPECIES = r"species(name)?\d*"
_RANKS = ("species", "genus", "family", "order", "class", "phylum", "kingdom")
_TAXONOMIC_CLASSES = {"mammalia", "aves", "reptilia", "amphibia", "insecta", "actinopterygii", "magnoliopsida"}
_HIERARCHY = r"hierarchical(subject|keywords?|tags?)|tagslist"  # as ExifTool titles a photo library's keywords
_NUMBERED_TAGS = r"(tag|label|class|category|attribute|species)(ids?|index|idx)"
_PRESENT = r"confidence|conf|present|presence|ispresent"
_DIFFICULT = r"difficult|iscrowd|isgroupof"
_BOOKKEEPING = (
    r"(b?box)?[xy](min|max|center|\d)|unnamed\d*|score|prob(ability)?|k?fold|annotator|labell?er|reviewer|reviewed"
    r"|verified|checked|(is)?(truncated|occluded)|isdepiction|isinside|rotation|orientation|agreement|unlabell?ed"
    rf"|{SPLIT}|{_PRESENT}|{_DIFFICULT}|{IS_TRAIN}|is(valid|val|test)"
)
_NEVER_CLASSES = r"(gps|decimal)?(lat|lon|lng|latitude|longitude)|imagequality|(root)?folder|relativepath"
_BOOKKEEPING_ENDINGS = {"id", "ids", "idx", "index", "size", "width", "height", "count", "at", "by", "url", "path"}
# Over 0 and 1 these are classes, as a camera, a date or "left" can be. Over anything else they are bookkeeping.
_DESCRIPTIONS = (
    r"(b?box)?([xywh]|left|top|right|bottom)|b?box(es)?|area|depth|channels|weight|lat(itude)?|lon(gitude)?|lng"
    r"|(date)?time|date|timestamp|year|notes?|comments?|caption|title|text|description|source|licen[cs]e|author"
    r"|photographer|user|camera|folder|uuid|md5|hash|bytes|[km]b|px|filesize"
    r"|(relative|root)(path|folder)|directory|easting|northing|elevation|altitude|gps|utm|coordinates"
)
_ROBOFLOWS = "_classes.csv"  # every column but the first is a class
_MEASURE = re.compile(r"-?\d*\.0*[1-9]\d*|\d{1,4}[-/.:]\d\d?[-/.:]\d\d.*|https?://.*")


class Columns(Table):
    def __init__(self, path: Path, rows: list[Row], options: Options) -> None:
        super().__init__(path, rows, options)
        others = [i for i in range(self.width) if i != self.file and self.values(i)]
        chosen = self.chosen
        if self.file in chosen or max(chosen, default=0) >= self.width:
            raise InputError(self._doubt(f'has no tags under "{options.tag_column}"'))

        named = self.titled(_TAGS)
        could_split = [] if path.name == _ROBOFLOWS else [i for i in others if i not in chosen and i not in named]
        self.splits = SplitColumns(self, could_split, has_tags_column=bool(named), has_others=len(others) > 1)

        self.present = next((i for i in self.titled(_PRESENT) if i not in chosen), None)
        self.is_open_images = {"imageid", "labelname", "confidence"} <= {*map(plain_title, self.header)}
        self.difficult = self.titled(_DIFFICULT)
        self.boxes = BoxColumns(self.plain_titles, self.rows)
        others = [i for i in others if i not in self.splits.columns + self.boxes.columns]
        self.ranks = [] if chosen else self._ranks()
        self.flags, self.tags = (
            self._label_columns(others, chosen) if self.header or chosen else ([], self._text(others))
        )
        if not self.flags and not self.tags:
            raise NoTagsError(self._doubt("has no column of tags"))

    def tag_cells(self, row: Row) -> list[str]:
        """Where the species is not known, the lowest rank that is stands in."""
        found = cells.rejoined([row.cell(i) for i in self.tags])
        if not self.ranks or not found or (self.tags[0] not in self.ranks and not all(map(cells.is_blank, found))):
            return found

        known = {self.plain_titles[i]: row.cell(i) for i in self.ranks if not cells.is_blank(row.cell(i))}
        genus = known.get("genus", "")
        if genus and known.get("species", "").islower() and " " not in known["species"]:
            return [f"{genus} {known['species']}"]
        return [*known.values()][:1]

    def holds_keywords(self) -> bool:
        """Whether the tags are a photo library's, each with its groups, as in "Animals|deer, Sex|male"."""
        return bool(self.tags) and self.tags[0] in self.titled(_HIERARCHY)

    def holds_species(self) -> bool:
        """Whether the tags are names such as "red deer", whose spaces separate nothing."""
        return bool(self.ranks) or {*self.tags} <= {*self.titled("|".join([_SPECIES, *_SPECIES_NAMES]))}

    def describe(self, photo_columns: list[int]) -> str:
        roles = {"photos": photo_columns, "tags": self.tags, "classes": self.flags, "boxes": self.boxes.columns}
        roles |= {"split": self.splits.columns, "absent if 0": [] if self.present is None else [self.present]}
        roles |= {"size": self.boxes.size_columns, "difficult": self.difficult if self.boxes.columns else []}
        roles["angle"] = self.boxes.angle_columns
        used = {i for columns in roles.values() for i in columns}
        roles["ignored"] = [i for i in range(self.width) if i not in used and self.values(i)]
        named = {role: console.some([*map(self.title, columns)], 30) for role, columns in roles.items() if columns}
        return "; ".join(f"{role}: {titles}" for role, titles in named.items())

    def says_absent(self, row: Row) -> bool:
        """Open Images also lists the classes that a photo was checked for and does not show."""
        cell = "" if self.present is None else row.cell(self.present)
        if self.is_open_images and (confidence := cells.number(cell)) is not None:
            return confidence < 0.5
        return bool(self.tags) and not cells.is_blank(cell) and cells.yes_or_no(cell) is False

    def _ranks(self) -> list[int]:
        """The columns of a taxonomy, from the species upwards. Among them "class" is a rank, as Mammalia is."""
        ranks = [i for rank in _RANKS for i in self.titled(rank)]
        has_two_sure_ranks = len(self.titled("genus|family|order|phylum|kingdom")) > 1
        has_binomial = self.titled("genus") and self.titled("species")
        has_species = self.titled("|".join([_SPECIES, *_SPECIES_NAMES]))
        has_taxonomic_class = any(
            fold(cell) in _TAXONOMIC_CLASSES for i in self.titled("class") for cell in {*self.values(i)}
        )
        return ranks if has_two_sure_ranks or has_binomial or (has_species and has_taxonomic_class) else []

    def _label_columns(self, others: list[int], chosen: list[int]) -> tuple[list[int], list[int]]:
        """The columns that are a class each, or else those that hold names of classes."""
        named = [i for i in self.titled(_TAGS) if i in others] or self.titled(_TAGS)
        named = [i for i in named if i not in self.ranks]
        if chosen:
            are_flags = all(map(self.holds_flags, chosen)) and not (len(chosen) == 1 and chosen[0] in named)
            are_classes = self.header and (are_flags or self._hold_counts(chosen))
            return (chosen, []) if are_classes else ([], chosen + self._spilled(others, chosen))

        if hierarchies := [i for i in self.titled(_HIERARCHY) if i in others]:
            return [], hierarchies[:1]

        species_names = [i for pattern in _SPECIES_NAMES for i in self.titled(pattern) if i in others]
        if self.ranks and not any(map(self.values, named)):
            return [], (species_names or [i for i in self.ranks if i in others])[:1]

        candidates = [i for i in others if self.plain_titles.get(i) and not self._is_bookkeeping(i)]
        flags = [i for i in candidates if self.holds_flags(i)]
        texts = [i for i in candidates if i not in flags]
        likely = [i for i in self.titled(_LIKELY_TAGS) if i in texts]
        species = [i for i in self.titled(_SPECIES) if i in others and i not in flags] or species_names[:1]
        if texts and all(self._says_nothing_is_there(i) for i in flags):
            flags = []

        # A class may be called "object": one such column among columns of 0 and 1 is a class too.
        has_names = likely or species or any(i not in flags and self.values(i) for i in named)
        if flags and not has_names and not (len(flags) == 1 and flags == named):
            if texts and (len(flags) == 1 or all(re.match(r"is|has", self.plain_titles[i]) for i in flags)):
                raise InputError(self._doubt())
            return flags, []

        named = [i for i in named if not self._holds_numbers(i)] or named  # a class's number beside its name
        if species and not all(map(self._holds_numbers, species)) and all(map(self._holds_numbers, named)):
            named = species
        used = named or likely or species or texts or [i for i in self.titled(_NUMBERED_TAGS) if i in others]
        if len(used) > 1 and not named:
            raise InputError(self._doubt())
        return [], used + self._spilled(others, used) if used else []

    def _says_nothing_is_there(self, column: int) -> bool:
        title = self.title(column)
        if fold(title) in self.options.dropped:
            return True
        return vocabulary.means_nothing(title) and not self.options.keeps(title)

    def _hold_counts(self, columns: list[int]) -> bool:
        """Whether each is titled with a class, and says how many of it there are."""
        are_titled = len(columns) > 1 and not any(is_tags_title(self.title(i)) for i in columns)
        return are_titled and all(cell.isdecimal() for i in columns for cell in {*self.values(i)})

    def _spilled(self, others: list[int], used: list[int]) -> list[int]:
        """`a.jpg,dog,sofa` under `file,tags`: unquoted tags spill into the untitled cells that follow."""
        spilled = [i for i in others if i >= len(self.header) > 0]
        if spilled and max(used) != len(self.header) - 1:
            line = next(row.line for row in self.rows if len(row.cells) > len(self.header))
            raise InputError(f"{self.path}, line {line}: more cells than the header has. Put quotes around the tags.")
        return spilled

    def _text(self, others: list[int]) -> list[int]:
        """With no header, every column of names holds tags. Numbers do only where there are no names."""
        others = [i for i in others if not self._holds_measures(i)]
        names = [i for i in others if not self._holds_numbers(i)]
        is_full = all(len(self.values(i)) == len(self.rows) for i in others)
        if len(others) > 1 and (all(map(self.holds_flags, others)) or (is_full and not names)):
            raise InputError(self._doubt("has no header to say what its columns of numbers are"))

        counts = {len(row.cells) - 1 for row in self.rows} - {0}
        are_boxes = counts and all(count >= 5 and (count % 5 == 0 or count % 4 == 1) for count in counts)
        if are_boxes and not names:
            raise InputError(self._doubt("seems to hold boxes, and has no header to say which numbers are classes"))
        return names or others

    def _is_bookkeeping(self, column: int) -> bool:
        title = self.plain_titles[column]
        last_word = "".join(words(self.header[column])[-1:])
        if re.fullmatch(_TAGS, title) or (self.path.name == _ROBOFLOWS and title != "unlabeled"):
            return False
        if self.options.keeps(self.header[column]) and self.holds_flags(column):
            return False
        is_flag = vocabulary.is_tool_flag(self.header[column]) or (self.is_timelapses and title == "dark")
        if is_flag or re.fullmatch(_NEVER_CLASSES, title):
            return True
        if re.fullmatch(_BOOKKEEPING, title) or last_word in _BOOKKEEPING_ENDINGS:
            return True
        if self.holds_flags(column):
            return title in ("train", "training") and bool(self.titled(IS_TEST))
        values = self.values(column)
        is_serial = len(values) == len({*values}) > (3 if self._holds_numbers(column) else 50)
        is_description = any(re.fullmatch(_DESCRIPTIONS, name) for name in (title, last_word))
        return is_description or is_serial or self._holds_measures(column) or is_file_title(title)

    def _holds_numbers(self, column: int) -> bool:
        return all(cells.number(cell) is not None or cells.is_blank(cell) for cell in {*self.values(column)})

    def _holds_measures(self, column: int) -> bool:
        """Fractions, dates, links or other files."""
        values = self.values(column)
        return 2 * sum(bool(_MEASURE.fullmatch(cell)) or names_photo(cell) for cell in values) > len(values)

    def _doubt(self, cause: str = "cannot tell which column holds the tags") -> str:
        titles = console.some([self.title(i) for i in range(self.width) if i != self.file], 20) or "none"
        return f"{self.path}: {cause}. Besides the photos' it has: {titles}. Name one, or several, with --tag-column."


def plausibility(rows: list[Row]) -> int:
    """High if a header has a cell that is a file column's title, and rows have a cell that is a photo."""
    split_rows = [row.cells for row in rows if len(row.cells) > 1]
    has_header = any(is_file_title(cell) for row in split_rows for cell in row)
    return 1000 * has_header + sum(1 + 2 * any(map(names_photo, row)) for row in split_rows)


def is_tags_title(title: str) -> bool:
    return bool(re.fullmatch("|".join([_TAGS, _NUMBERED_TAGS, _SPECIES, *_SPECIES_NAMES]), plain_title(title)))
