"""Tells which of a run's files are photos that its folder has results for."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path

from oicr_jax.base.parallel import parallel_map
from oicr_jax.labelling.items import Item, content_of, stamp_of


def recognise(items: Sequence[Item], earlier: Mapping[str, Item]) -> list[Item | None]:
    """For each item, the earlier one of the same photo, or None. `earlier` has an item for each file, by its place.

    A photo is the same if it has its old content in its old place, or the content of one that has left its place.
    """
    left = dict(earlier)
    found = [left.pop(item.place) if _is_untouched(item, left.get(item.place)) else None for item in items]

    gone = {place: item for place, item in left.items() if stamp_of(Path(item.path)) != item.stamp}
    if not gone:  # which spares reading every new file
        return found

    unknown = [index for index, item in enumerate(found) if item is None]
    contents = dict(zip(unknown, parallel_map(lambda i: content_of(Path(items[i].path)), unknown), strict=True))
    for index, content in contents.items():
        place = items[index].place
        if place in gone and gone[place].content == content:
            found[index] = gone.pop(place)

    # A lone photo from a card that is gone was copied off it for a look. The card's own row must stay.
    if len(items) == 1 and len(gone) > 1:
        gone = {place: item for place, item in gone.items() if Path(item.path).parent.exists()}

    moved = collections.defaultdict(list)
    for item in gone.values():
        moved[item.content].append(item)
    for index, content in contents.items():
        if found[index] is None and moved[content]:
            found[index] = moved[content].pop(0)
    return found


def _is_untouched(item: Item, earlier: Item | None) -> bool:
    return earlier is not None and earlier.stamp == item.stamp
