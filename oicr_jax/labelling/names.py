"""The names under which photos are written. A name keeps the photo's folders, and is never another photo's."""

import collections
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from oicr_jax.base import files
from oicr_jax.base.text import fold
from oicr_jax.data import cards
from oicr_jax.labelling.exports import ALL_FORMATS, yolo
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.layout import CROPS
from oicr_jax.labelling.shelf import Shelf
from oicr_jax.labelling.sources import Source

_OF_DATASETS = ("images", "labels", "jpegimages", "annotations")  # tools swap these in a path to find a photo's labels
_RESERVED_FOLDERS = (*ALL_FORMATS, CROPS, *_OF_DATASETS)
_SUFFIXES_OF_OURS = (".jpg", ".txt", ".xml", ".mp4", ".json", ".html")


def common_folder(paths: Sequence[Path]) -> Path:
    """The deepest folder that is or holds each of them, or on Windows each that is on the first one's drive."""
    folders = [path if path.is_dir() else path.parent for path in map(_absolute, paths)]
    return Path(os.path.commonpath([folder for folder in folders if folder.anchor == folders[0].anchor] or [Path()]))


def path_from(root: Path, source: Source) -> Path:
    """The photo's path from `root`, or from the nearest folder that holds both.

    Where only the file system's root does, it starts at the photo's argument, as the rest may be a user's name.
    """
    path = _absolute(source.path)
    shared = next((folder for folder in (root, *root.parents) if folder in path.parents), None)
    if shared is None or shared == shared.parent:
        shared = _absolute(source.argument).parent
    return path.relative_to(shared)


def located(item: Item, root: Path) -> Item:
    """With its route and its camera, unless it has them."""
    if item.route:
        return item
    path = _absolute(Path(item.path))
    route = Path(os.path.relpath(path, root)) if path.anchor == root.anchor else path
    folders = cards.named_folders(route) or cards.named_folders(path)[-1:]
    return item._replace(route=route.as_posix(), camera=item.camera or "/".join(folders))


class Names:
    """`is_held` tells of names that no photo has now, but that a person's corrections may still use."""

    def __init__(self, taken: Iterable[str], is_held: Callable[[str], bool]) -> None:
        lists = (Path(name).stem for name in yolo.LISTS)  # readers would take a list for that photo's labels
        self._taken = Shelf((_key(name), True) for name in itertools.chain(taken, lists))
        self._is_held = is_held
        self._copies: collections.Counter[str] = collections.Counter()

    def for_path(self, path: Path) -> str:
        return self.distinct("/".join([*map(_folder_name, path.parent.parts), _safe(path.stem)]))

    def distinct(self, stem: str) -> str:
        name = stem
        while _key(name) in self._taken or self._is_held(name):
            self._copies[stem] += 1
            name = f"{stem}-{self._copies[stem] + 1}"
        self._taken[_key(name)] = True
        return name


def _key(name: str) -> str:
    """Some systems ignore letter case, and readers take "a.jpg" for "a"."""
    return fold(name).removesuffix(".jpg")


def _folder_name(name: str) -> str:
    name = _safe(name)
    is_reserved = fold(name) in _RESERVED_FOLDERS or fold(name).endswith(_SUFFIXES_OF_OURS)
    return f"{name}_" if is_reserved else name


def _safe(name: str) -> str:
    return files.safe_name(os.fsencode(name).decode(errors="replace"))


def _absolute(path: Path) -> Path:
    """Links are followed only as far as ".." needs, so a photo is named as the user sees it."""
    parts = path.absolute().parts
    end = max((index + 1 for index, part in enumerate(parts) if part == ".."), default=1)
    return Path(*parts[:end]).resolve().joinpath(*parts[end:])
