"""Tells which of a run's files are photos that its folder has results for."""

from collections.abc import Iterable
from pathlib import Path

from oicr_jax.base.parallel import parallel_map
from oicr_jax.labelling.items import Item, content_of, stamp_of
from oicr_jax.labelling.shelf import Shelf


def recognise(files: Shelf[Item], earlier: Iterable[Item]) -> Shelf[str]:
    """By the place of each file that was labelled before, its place then. `earlier` has an item for each file.

    A photo is the same if it has its old content in its old place, or the content of one that has left its place.
    """
    found: Shelf[str] = Shelf()
    gone: Shelf[Item] = Shelf()
    for item in earlier:
        if item.place in files and files[item.place].stamp == item.stamp:
            found[item.place] = item.place
        elif stamp_of(Path(item.path)) != item.stamp:
            gone[item.place] = item
    if not gone:  # which spares reading every new file
        return found

    unknown = (item for item in files.values() if item.place not in found)
    contents = Shelf(parallel_map(lambda item: (item.place, content_of(Path(item.path))), unknown))
    for place, content in contents.pairs():
        if place in gone and gone[place].content == content:
            found[place] = gone.pop(place).place

    # A lone photo from a card that is gone was copied off it for a look. The card's own row must stay.
    is_lone = len(files) == 1 and len(gone) > 1
    moved: Shelf[list[str]] = Shelf()
    for item in gone.values():
        if not is_lone or Path(item.path).parent.exists():
            moved[item.content] = [*moved.get(item.content, ()), item.place]

    for place, content in contents.pairs():
        if place not in found and moved.get(content):
            found[place], *moved[content] = moved[content]
    return found
