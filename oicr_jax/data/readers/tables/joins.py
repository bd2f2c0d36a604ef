"""A table of labels that has ids for its photos or its classes, and a second table that gives their names."""

import collections
import re
from pathlib import Path

from oicr_jax.base.errors import InputError
from oicr_jax.data.readers.tables.columns import is_tags_title
from oicr_jax.data.readers.tables.header import names_photo, plain_title
from oicr_jax.data.readers.tables.sheets import Row

_KEY = r"(image|img|photo|picture|media|file|asset|capture|sequence|seq|event)?(id|uuid|key)"
_PHOTOS_KEY = r"(image|img|photo|picture|media|file|asset)(id|uuid|key)"


def could_join(labels: list[Row]) -> bool:
    """Whether the header has a column of tags and one of ids."""
    titles = labels[0].cells if labels else []
    return any(map(is_tags_title, titles)) and any(re.fullmatch(_KEY, plain_title(title)) for title in titles)


def join(path: Path, labels: list[Row], photos: list[Row]) -> list[Row] | None:
    """The rows of `labels`, each once for each of its photos. None if `photos` is not the table that names them."""
    if len(photos) < 2 or any(map(is_tags_title, photos[0].cells)):
        return None
    if not any(map(names_photo, photos[1].cells)) or not (keys := _shared_keys(labels[0], photos[0])):
        return None
    # An image's id is a finer key than its sequence's.
    own_key, their_key = max(keys, key=lambda pair: len({row.cell(pair[0]) for row in labels}))

    by_key = collections.defaultdict(list)
    for row in photos[1:]:
        by_key[row.cell(their_key)].append(row)
    if not any(row.cell(own_key) in by_key for row in labels[1:]):
        return None

    own_titles = {plain_title(title) for title in labels[0].cells}
    added = [i for i, title in enumerate(photos[0].cells) if plain_title(title) not in own_titles]
    rows = [Row(labels[0].line, [photos[0].cell(i) for i in added] + labels[0].cells)]
    for row in labels[1:]:
        if not (matches := by_key.get(row.cell(own_key))) or not row.cell(own_key):
            raise InputError(
                f'{path}, line {row.line}: no photo has the {labels[0].cell(own_key)} "{row.cell(own_key)}". '
                "Add it to the table of photos, or delete the row."
            )
        rows += [Row(row.line, [match.cell(i) for i in added] + row.cells) for match in matches]
    return rows


def class_names(rows: list[Row]) -> dict[str, str]:
    """From a table with one row for each class: its number, and its name under a title that says so."""
    titles = rows[0].cells if rows else []
    numbered = [i for i in range(len(titles)) if all(row.cell(i).isdecimal() for row in rows[1:])]
    named = [i for i, title in enumerate(titles) if is_tags_title(title) or plain_title(title) == "name"]
    named = [i for i in named if i not in numbered]
    if not numbered or not named or any(names_photo(cell) for row in rows for cell in row.cells):
        return {}
    return {row.cell(numbered[0]): row.cell(named[0]) for row in rows[1:]}


def _shared_keys(labels: Row, photos: Row) -> list[tuple[int, int]]:
    """Pairs of columns with one title. A bare "id" is each table's own, unless there is no other."""
    own = {plain_title(title): i for i, title in enumerate(labels.cells)}
    theirs = {plain_title(title): i for i, title in enumerate(photos.cells)}
    named = [title for title in own if title != "id" and re.fullmatch(_KEY, title)]

    pairs = [(own[title], theirs[title]) for title in named if title in theirs]
    if "id" in theirs:
        pairs += [(own[t], theirs["id"]) for t in named if t not in theirs and re.fullmatch(_PHOTOS_KEY, t)]
    if not named and "id" in own and "id" in theirs:
        pairs.append((own["id"], theirs["id"]))
    return pairs
