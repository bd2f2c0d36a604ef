"""What one cell of a table says: yes or no, a number, some tags, or some boxes."""

import ast
import collections
import json
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from oicr_jax.base.text import fold, tidy
from oicr_jax.data.example import FRACTIONS
from oicr_jax.data.readers import label_studio, vocabulary
from oicr_jax.data.readers.listing import Box, rectangle

SEPARATORS = r"[,;|\n]"
_ANSWERS = dict.fromkeys(("true", "yes", "y", "x", "✓", "✔", "wahr", "vrai", "verdadero"), True)
_ANSWERS |= dict.fromkeys(("", "-", "false", "no", "n", "falsch", "faux", "falso", "na", "nan"), False)
_NO_TAG = {"", "-", "n/a", "#n/a", "<na>", "nan", "null", "none", "set()", "()", "character(0)"}
# A list, set, tuple or array, as pandas, NumPy and R write it.
_COLLECTION = re.compile(r"""(?s)\[.*\]|\{.*\}|\(['"\d].*[,'"\d]\)|(array|list|frozenset|c)\(.*\)""")
_QUOTED = re.compile(r"""(?<!\\)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")""")
_NAME_AND_BOX = re.compile(r"([^\s\d.-]\S*)(?: -?[\d.]+){4,5}(?: |$)")
_NAMES_AND_BOXES = re.compile(f"(?:{_NAME_AND_BOX.pattern})++")  # Kaggle's "dog 10 20 30 40 cat 5 5 9 9"
# Commas that are part of a name: in brackets, or in the citation of "Sus scrofa Linnaeus, 1758".
_AUTHOR = r"[A-ZÀ-Þ][\w.'-]{0,30}"
_CITATION = rf"(?<=[\w.)] )\(?(({_AUTHOR}, ){{0,5}}{_AUTHOR} (&|et|and) )?{_AUTHOR}( et al\.)?, ?\[?(1[789]|20)\d\d\b"
_WITH_OWN_COMMAS = re.compile(rf"(?<=.)\([^()]{{0,200}}\)|{_CITATION}")
_ENDS_CITATION = re.compile(r"(1[789]|20)\d\d\)?")
_MOST_TAGS = 100  # in one cell; more words are prose
_NAME_KEYS = ("label", "labels", "category", "categories", "name", "class", "category_id")


class Labels(NamedTuple):
    tags: list[str]
    boxes: list[Box]
    size: tuple[int, int] = (0, 0)
    bboxes: tuple[tuple[str, list[float]], ...] = ()  # a class, and four numbers whose form the whole table must show


def number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def yes_or_no(cell: str) -> bool | None:
    value = number(cell)
    return _ANSWERS.get(fold(cell)) if value is None else {1.0: True, 0.0: False, -1.0: False}.get(value)


def is_blank(cell: str) -> bool:
    return cell == "NA" or fold(cell) in _NO_TAG


def labels_in(cell: str, separator: str = SEPARATORS, is_whole: Callable[[str], bool] = lambda _: False) -> Labels:
    """`separator` is a pattern. It has no say in a list whose items are quoted, or in a cell that `is_whole`."""
    if is_whole(cell):
        return Labels([cell], [])
    if is_blank(cell):
        return Labels([], [])
    if _NAMES_AND_BOXES.fullmatch(cell):
        return Labels(_NAME_AND_BOX.findall(cell), [])
    if not _COLLECTION.fullmatch(cell):
        return Labels(_kept(_split(cell, separator)), [])
    if re.match(r"""(?s)\[?\s*\{\s*['"][^'"]*['"]\s*:""", cell):
        return _in_records(cell)
    cell = re.sub(r",\s*dtype=[^)]*", "", cell)
    if quoted := _QUOTED.findall(cell):
        return Labels(_kept(map(_unquoted, quoted)), [])
    inside = re.sub(r"^(array|list|frozenset|c)?[\[({]+", "", cell).rstrip("])}")
    is_numbers = re.fullmatch(r"[\d.,\s]*", inside)
    tags = _kept(_split(inside, r"[,\s]" if is_numbers else separator))
    if is_numbers and len(tags) > 2 and {*map(number, tags)} == {0, 1}:
        raise ValueError("it is a row of 0 and 1 with no names of classes; give each class a titled column")
    return Labels(tags, [])


def spaces_separate(cells: Iterable[str]) -> bool | None:
    """Whether "dog sofa" is two tags rather than a name like "polar bear". None if the cells leave it open."""
    distinct = {fold(cell) if "\n" not in cell else cell for cell in {*cells} if not is_blank(cell)}
    distinct = {cell for cell in distinct if not _NAMES_AND_BOXES.fullmatch(cell) and not is_set_phrase(cell)}
    if any(re.search(SEPARATORS, cell) or _COLLECTION.fullmatch(cell) for cell in distinct):
        return False
    groups = {frozenset(cell.split()) for cell in distinct}
    phrases = [group for group in groups if len(group) > 1]
    words = {word for phrase in phrases for word in phrase}
    if not phrases or all(word.isdecimal() for word in words):
        return bool(phrases)
    # Tags recur in other company, and a cell less one of its tags is often another cell.
    counts = collections.Counter(word for group in groups for word in group)
    recurring = sum(counts[word] > 1 for word in words) / len(words)

    def is_built(phrase: frozenset[str]) -> bool:
        is_short = len(phrase) <= _MOST_TAGS
        return any(frozenset([word]) in groups or (is_short and phrase - {word} in groups) for word in phrase)

    built = sum(map(is_built, phrases)) / len(phrases)
    if built >= 0.5 and recurring >= 0.75:
        return True
    return False if built == 0 or (built < 0.3 and recurring < 0.5) else None


def is_set_phrase(cell: str) -> bool:
    """Whether it is one tag whatever separates the others, as "no animal" is."""
    is_phrase = " " in cell and not re.search(rf"{SEPARATORS}|\d", cell) and not _COLLECTION.fullmatch(cell)
    return is_phrase and (vocabulary.means_nothing(cell) or vocabulary.means_unidentified(cell))


def rejoined(cells: list[str]) -> list[str]:
    """Without quotes, the comma of "Sus scrofa Linnaeus, 1758" has put the year into a cell of its own."""
    whole = cells[:1]
    for cell in cells[1:]:
        if _ENDS_CITATION.fullmatch(cell) and re.search(rf"{_CITATION}\)?$", f"{whole[-1][-200:]}, {cell}"):
            whole[-1] += f", {cell}"
        else:
            whole.append(cell)
    return whole


def _split(text: str, separator: str) -> list[str]:
    hidden = _WITH_OWN_COMMAS.sub(lambda match: match[0].replace(",", "\0"), text)  # no tidy cell has that character
    return [part.replace("\0", ",") for part in re.split(separator, hidden)]


def _kept(tags: Iterable[str]) -> list[str]:
    return [tidy(tag) for tag in tags if fold(tag) not in _NO_TAG]


def _unquoted(text: str) -> str:
    if "\\" not in text:
        return text[1:-1]
    return str(json.loads(text) if text[0] == '"' and "\\x" not in text else ast.literal_eval(text))


def _in_records(cell: str) -> Labels:
    """Label Studio's results, Hugging Face's objects, or a yes or no for each class."""
    try:
        content = json.loads(cell)
    except ValueError:
        content = ast.literal_eval(cell)  # it builds values, and runs nothing
    tags: list[str] = []
    boxes: list[Box] = []
    bboxes: list[tuple[str, list[float]]] = []
    size = (0, 0)
    for record in content if isinstance(content, list) else [content]:
        key = next((key for key in _NAME_KEYS if key in record), None)
        is_label_studios = "original_width" in record or any(
            re.fullmatch(r"choices|taxonomy|\w+labels", name) for name in record
        )
        if is_label_studios:
            more_tags, more_boxes = label_studio.labels_in(record)
            tags += more_tags
            boxes += more_boxes
            size = FRACTIONS
        elif key and (numbers := record.get("bbox") or record.get("bboxes")):
            bboxes += _named_bboxes(record[key], numbers)
        elif key and "topX" in record:  # Azure's fractions
            corners = [(record["topX"], record["topY"]), (record["bottomX"], record["bottomY"])]
            boxes.append(Box.around(str(record[key]), corners))
            size = FRACTIONS
        elif key and isinstance(place := record.get("coordinates"), dict) and "width" in place:  # Create ML's centre
            x, y, width, height = (place[name] for name in ("x", "y", "width", "height"))
            boxes.append(Box.around(str(record[key]), rectangle(x - width / 2, y - height / 2, width, height)))
        elif key:
            tags += map(str, _as_list(record[key]))
        elif all(value in (0, 1) for value in record.values()):
            tags += [name for name, value in record.items() if value]
        else:
            raise ValueError(f"none of its fields ({', '.join(record)}) is known to hold a class")
    return Labels(_kept(tags), boxes, size, tuple(bboxes))


def _named_bboxes(names: Any, bboxes: Any) -> list[tuple[str, list[float]]]:
    """From one name and one box, or from a list of each."""
    bboxes = bboxes if isinstance(names, list) else [bboxes]
    names = _as_list(names)
    if len(names) != len(bboxes) or any(len(bbox) != 4 for bbox in bboxes):
        raise ValueError("it does not have a box of four numbers for each object")
    return [(str(name), [*map(float, bbox)]) for name, bbox in zip(names, bboxes, strict=True)]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
