"""`--describe`: other words for some classes, and the names of the rest as words."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from oicr_jax.base import console, files, limits
from oicr_jax.base.errors import InputError, nearest, reading
from oicr_jax.base.text import decode_or_guess, fold, tidy

Descriptions = str | Path | Mapping[str, str]  # a file, or words by class

_SEPARATORS = "\t:\N{FULLWIDTH COLON}=;,"
_HEADERS = ("class", "classes", "name", "tag", "label", "code", "species")
# The titles of a column of words, the surest first, and of columns that never are one.
_WORDS_TITLES = (
    r"descriptions?|words?|prompts?|query",
    r"english( ?name)?",
    r"(common|vernacular) ?name",
    r"text|name",
)
_REMARKS_TITLES = r"|remarks?|notes?|comments?|id|index|count|date|source|status"
_WAY_OUT = 'Write one class a line, as in "VUVU: red fox".'


def words_for(classes: Sequence[str], descriptions: Descriptions = "", encoding: str = "") -> list[str]:
    """Each class's description if it has one, or else its name."""
    if isinstance(descriptions, Mapping):
        source = "describe"
        pairs = [*descriptions.items()]
    else:
        source = str(descriptions)
        pairs = _read(Path(descriptions).expanduser(), classes, encoding) if descriptions else []

    described = _by_class(source, pairs, classes)
    return [described.get(fold(name)) or spelled_out(name) for name in classes]


def spelled_out(name: str) -> str:
    """
    >>> [spelled_out(name) for name in ("red_fox", "RedFox", "VUVU")]
    ['red fox', 'Red Fox', 'VUVU']
    """
    return tidy(re.sub(r"_|(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name))


def _by_class(source: str, pairs: Sequence[tuple[str, str]], classes: Sequence[str]) -> dict[str, str]:
    known = {fold(name) for name in classes}
    described: dict[str, str] = {}
    unknown = []
    for name, words in pairs:
        if not isinstance(name, str) or not isinstance(words, str):
            raise InputError(f"{source}: the description of {name!r} is not text. {_WAY_OUT}")
        if fold(name) not in known:
            unknown.append(name)
        elif described.setdefault(fold(name), tidy(words)) != tidy(words):
            raise InputError(f'{source}: describes "{name}" twice. Keep one of the two.')

    if unknown and not described:
        hint = nearest(unknown[0], classes)
        raise InputError(f"{source}: describes none of the classes ({console.some(classes)}).{hint} {_WAY_OUT}")
    if unknown:
        console.warn(f"{source}: not used, as there is no such class: {console.some(unknown)}")
    return described


def _read(path: Path, classes: Sequence[str], encoding: str) -> list[tuple[str, str]]:
    """A JSON object, or lines of a class, a separator and its words, as a spreadsheet or a person saves them."""
    with reading(path, "descriptions of classes", _WAY_OUT):
        text, guess = decode_or_guess(files.read_limited(path, limits.YAML_BYTES), encoding)
        is_json = text.lstrip().startswith("{")
        pairs = [*json.loads(text).items()] if is_json else _wide_table(text, classes) or [*_lines(text, classes)]
        if not pairs:
            raise ValueError("it is empty")
    if guess:
        console.say(f"{path}: {guess}")

    first = fold(pairs[0][0])
    has_header = first in _HEADERS and first not in map(fold, classes)
    return pairs[has_header:]


def _wide_table(text: str, classes: Sequence[str]) -> list[tuple[str, str]]:
    """From a header of three titles or more, and its rows. Empty if the text has no such header."""
    known = {fold(name) for name in classes}
    for delimiter in "\t;,":
        rows = [*csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)]
        first = next((i for i, row in enumerate(rows) if known & {*map(fold, row)}), 0)
        if start := next((i + 1 for i, row in enumerate(rows[:first]) if _is_wide_header(row)), 0):
            titles = [fold(spelled_out(title)) for title in rows[start - 1]]
            cells = [row + [""] * len(titles) for row in rows[start:] if "".join(row).strip()]
            name = max(range(len(titles)), key=lambda i: sum(fold(row[i]) in known for row in cells))
            words = _words_column({i: title for i, title in enumerate(titles) if i != name})
            return [(row[name], row[words]) for row in cells]
    return []


def _is_wide_header(row: list[str]) -> bool:
    titles = [fold(spelled_out(cell)) for cell in row if cell.strip()]
    pattern = "|".join([*_HEADERS, *_WORDS_TITLES, _REMARKS_TITLES])
    return len(titles) > 2 and any(re.fullmatch(pattern, title) for title in titles)


def _words_column(titles: Mapping[int, str]) -> int:
    for pattern in _WORDS_TITLES:
        if found := [i for i, title in titles.items() if re.fullmatch(pattern, title)]:
            return found[0]
    found = [i for i, title in titles.items() if not re.fullmatch(_REMARKS_TITLES, title)]
    if len(found) != 1:
        raise ValueError(f'any of {", ".join(titles.values())} could hold the words; title that column "description"')
    return found[0]


def _lines(text: str, classes: Sequence[str]) -> Iterator[tuple[str, str]]:
    known = {fold(name) for name in classes}
    longest = 2 * max(map(len, classes))
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        separators = sorted((mark for mark in _SEPARATORS if mark in line), key=line.index)
        readings = [_split(line, mark) for mark in separators]
        # A name may itself hold a separator, and stand without quotes.
        places = [place for place, mark in enumerate(line[: longest + 1]) if mark in _SEPARATORS]
        cuts = [(line[:place], line[place + 1 :]) for place in places]
        of_a_class = [pair for pair in (*readings, *cuts) if fold(pair[0]) in known]

        if of_a_class:
            yield of_a_class[0]
        elif not line.strip(_SEPARATORS) or line.startswith("#") or fold(line) in known:
            continue
        elif readings:
            yield readings[0]
        else:
            raise ValueError(f"line {number} has no colon, comma or tab between a class and its words")


def _split(line: str, separator: str) -> tuple[str, str]:
    """Further cells are other columns. Only a person's unquoted "red fox, adult" has a space after its comma."""
    name, *rest = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    spaced = line.count(f"{separator} ") if separator != "\t" and '"' not in line else 0
    is_prose = separator in ":=" or spaced >= len(rest) - 1
    return name.strip(), f"{separator} ".join(filter(None, rest if is_prose else rest[:1]))
