"""What most formats share: each reader lists entries, and this makes them into datasets."""

import collections
import functools
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.example import UNSPLIT, Dataset, Example, Objects
from oicr_jax.data.readers.names import Classes
from oicr_jax.data.readers.source import Source

_MARGIN = 0.25  # of a box's side


class Box(NamedTuple):
    name: str
    corners: list[float]  # 0-based, both ends inclusive
    difficult: bool = False
    is_mark: bool = False  # a point or a line, which has a place but is no outline of an object

    @classmethod
    def mark(cls, name: str, points: Iterable[Sequence[Any]]) -> "Box":
        return cls.around(name, points)._replace(is_mark=True)

    @classmethod
    def around(cls, name: str, points: Iterable[Sequence[Any]], difficult: bool = False) -> "Box":
        """From (x, y) points on the edges of pixels, as drawing tools have them."""
        xs, ys = zip(*((float(x), float(y)) for x, y in points), strict=True)
        if not all(abs(value) < 1e7 for value in xs + ys):
            raise ValueError(f'a box of "{name}" has a corner that is not a number of pixels')
        return cls(name, [min(xs), min(ys), max(xs) - 1, max(ys) - 1], difficult)

    @classmethod
    def turned(cls, name: str, edges: Sequence[float], degrees: float = 0, difficult: bool = False) -> "Box":
        """From the left, top, right and bottom of a rectangle, which is then turned about its centre."""
        left, top, right, bottom = edges
        if not degrees:
            return cls.around(name, [(left, top), (right, bottom)], difficult)
        return cls.around(name, rectangle(left, top, right - left, bottom - top, degrees, pivot=0.5), difficult)


def rectangle(
    x: float, y: float, width: float, height: float, degrees: float = 0, pivot: float = 0
) -> list[tuple[float, float]]:
    """Its corners, turned clockwise about its top left (`pivot` 0) or its centre (0.5)."""
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    offsets = [((i - pivot) * width, (j - pivot) * height) for i in (0, 1) for j in (0, 1)]
    return [(x + pivot * width + a * cos - b * sin, y + pivot * height + a * sin + b * cos) for a, b in offsets]


@dataclass
class Entry:
    """What one place in a file says of one photo. A photo may have several."""

    where: str
    photo: Path
    split: str = UNSPLIT
    tags: list[str] = field(default_factory=list)  # besides those of the boxes
    boxes: list[Box] = field(default_factory=list)
    size: tuple[int, int] = (0, 0)  # height and width, as in `Example`
    unchecked: str = ""  # as in `Example`

    @property
    def names(self) -> list[str]:
        return [*self.tags, *(box.name for box in self.boxes)]


class Listing:
    """A subclass gives `format`, `recognises` and `entries`, and may add to `skipped` and `notes` as it reads."""

    format: ClassVar[str]
    unlisted: ClassVar[str] = "not in the labels"  # why a photo with no entry is left out

    def __init__(self, source: Source, paths: list[Path]) -> None:
        self.source = source
        self.paths = paths
        self.skipped: dict[str, str] = {}
        self.notes: list[str] = []
        self.declared: list[str] = []  # classes that the data names, whether or not a photo has them

    def entries(self) -> Iterable[Entry]:
        raise NotImplementedError

    def splits(self) -> list[str]:
        return sorted(self._datasets)

    def read(self, split: str) -> Dataset:
        return self._datasets[split]

    def splits_by_file(self) -> dict[Path, str]:
        """For formats with many photos to a file: a folder may hold one file for each split."""
        splits = self.source.splits_of(self.paths)
        self.source.one_for_each(self.paths, lambda path: (path.parent, splits[path]))
        return splits

    @functools.cached_property
    def _datasets(self) -> dict[str, Dataset]:
        source = self.source
        photos = self._by_photo()
        self._marks_to_tags([*photos.values()])
        classes = Classes([*self.declared, *(name for e in photos.values() for name in e.names)], source.path)
        has_boxes = any(entry.boxes for entry in photos.values())
        tagged_splits = {entry.split for entry in photos.values() if entry.tags}
        unboxed_splits = tagged_splits - {entry.split for entry in photos.values() if entry.boxes}
        ids = self._ids([*photos])

        examples = collections.defaultdict(list)
        for photo, entry in photos.items():
            objects = _objects(entry.boxes, classes) if has_boxes and entry.split not in unboxed_splits else None
            tags = classes.tags(entry.names)
            examples[entry.split].append(
                Example(ids[photo], photo, tags, objects, *entry.size, unchecked=entry.unchecked)
            )

        skipped = {str(photo): self.unlisted for photo in source.photos if photo not in photos} | self.skipped
        skipped = {file: reason for file, reason in skipped.items() if Path(file) not in photos}
        is_one_file = len(self.paths) == 1 and self.paths[0].parent == source.folder
        name = self.paths[0].stem if is_one_file and self.paths[0].stem != "data" else source.folder.resolve().name
        about: dict[str, Any] = {"skipped": skipped, "format": self.format, "notes": tuple(dict.fromkeys(self.notes))}
        return {
            split: Dataset(name, split, classes.names, sorted(group, key=lambda example: example.id), **about)
            for split, group in examples.items()
        }

    def _marks_to_tags(self, entries: list[Entry]) -> None:
        """A dot on each bird tags its photo. A name whose marks lie on boxed objects is a part, such as a nose."""
        on_objects = collections.defaultdict(list)
        boxed = set()
        for entry in entries:
            outlines = [box for box in entry.boxes if not box.is_mark]
            boxed |= {fold(box.name) for box in outlines}
            for mark in (box for box in entry.boxes if box.is_mark):
                on_objects[fold(mark.name)].append(any(_lies_on(mark, box) for box in outlines))

        parts = {name for name, answers in on_objects.items() if 2 * sum(answers) > len(answers)} - boxed
        parts = {name for name in parts if not self.source.options.keeps(name)}
        if parts:
            names = console.some(sorted(parts))
            self.notes.append(f"points and lines on objects are no classes, unless --keep-classes names them: {names}")

        for entry in entries:
            entry.tags += [box.name for box in entry.boxes if box.is_mark and fold(box.name) not in parts]
            entry.boxes = [box for box in entry.boxes if not box.is_mark]

    def _ids(self, photos: list[Path]) -> dict[Path, str]:
        """A photo's path below the data's folder. One that lies elsewhere goes by its name, if that is enough."""
        root = self.source.root
        finder = self.source.finder(root)
        inside = {p: finder.id(p) for p in photos if p.is_relative_to(root) and p.is_absolute() == root.is_absolute()}
        outside = {photo: photo.name for photo in photos if photo not in inside}

        if len({*inside.values(), *outside.values()}) < len(photos) and outside:
            common = os.path.commonpath([root.absolute(), *map(Path.absolute, outside)] if inside else [*outside])
            outside = {photo: Path(os.path.relpath(photo, common)).as_posix() for photo in outside}
        return inside | outside

    def _by_photo(self) -> dict[Path, Entry]:
        photos: dict[Path, Entry] = {}
        for entry in self.entries():
            if not all(isinstance(name, str) and tidy(name) for name in entry.names):
                raise InputError(f"{entry.where}: a label has no name. Name it, or delete it.")
            if (first := photos.setdefault(entry.photo, entry)) is entry:
                continue
            if first.split != entry.split:
                raise InputError(
                    f'{entry.where}: "{entry.photo.name}" is also in the split "{first.split}". Keep it in one.'
                )
            if entry.boxes and first.boxes and entry.size != first.size:
                raise InputError(f"{entry.where}: the photo has another size than at {first.where}. Correct one.")
            first.size = entry.size if entry.boxes else first.size
            first.tags += entry.tags
            first.boxes += entry.boxes
        if not photos and self.skipped:
            file, reason = next(iter(self.skipped.items()))
            raise InputError(f"{self.source.path}: none of its photos can be used. The first, {file}: {reason}.")
        if not photos:
            raise InputError(f"{self.source.path}: no photo is labelled in it. Label some, and export it again.")
        return photos


def _lies_on(mark: Box, box: Box) -> bool:
    """With a margin, as the tip of a tail may stick out. It holds for fractions as for pixels."""
    starts = np.array(box.corners[:2])
    ends = np.array(box.corners[2:]) + 1
    margin = _MARGIN * (ends - starts)
    return bool((starts - margin <= mark.corners[:2]).all() and (np.add(mark.corners[2:], 1) <= ends + margin).all())


def _objects(boxes: list[Box], classes: Classes) -> Objects:
    labels = [classes.index(box.name) for box in boxes]
    return Objects.of([box.corners for box in boxes], labels, [box.difficult for box in boxes])
