"""YOLO: a text file of boxes for each photo, described by Ultralytics' data.yaml or Darknet's list of names."""

import collections
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.data.example import FRACTIONS
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.names import check_class_count, fold, split_in
from oicr_jax.data.readers.source import Source

_YAML = (".yaml", ".yml")
_DESCRIPTION = r"""(?ms)\A(?=.*^\W?(names|nc)\W?\s*:)(?=.*^\W?(train|val|names)\W?\s*:)"""
_LABELS = r"\A\s*\d+(\.0*)?([ \t]+[-+.\deE]+){4}"
_NAME_FILES = ("classes.txt", "labels.txt", "_darknet.labels", "synsets.txt")
_WAY_OUT = "Correct the file, or export it again."


class Yolo(Listing):
    format = "YOLO"
    unlisted = "in none of the dataset's splits"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        if found := source.having(_YAML, "" if source.is_file else _DESCRIPTION):
            found = [path for path in found if len(path.parts) == min(len(other.parts) for other in found)]
            return [path for path in found if path.stem in ("data", "dataset")] or found
        labels = [] if source.is_file else source.having((".txt",), _LABELS)
        return [path for path in labels if source.finder(source.root).sharing_name_with(path)]

    def entries(self) -> Iterator[Entry]:
        source, description = self.source, {}
        if self.paths[0].suffix.lower() in _YAML:
            source.one_for_each(self.paths, lambda _: "description")
            with reading(self.paths[0], "YOLO's description", 'It needs "names" and "train".'):
                # This loader builds nothing but text, lists and mappings, so a class called "no" stays one.
                description = dict(yaml.load(source.text(self.paths[0], limits.YAML_BYTES), yaml.BaseLoader))
                names, splits = self._names(description), self._described_splits(description)
        else:
            names, splits = self._names({}), {}
        self.declared = [*names.values()]

        labels = self._label_files()
        for split, photos in (splits or self._splits_on_disk(labels)).items():
            if not any(photo in labels for photo in photos):
                if split == "train":
                    raise InputError(
                        f"{source.path}: no photo to train on has a label file. Put labels/ beside images/."
                    )
                self.skipped |= {str(photo): f'the split "{split}" has no label files' for photo in photos}
                continue
            if bare := sum(photo not in labels for photo in photos):
                self.notes.append(f"{split}: {bare} photos have no label file, which in YOLO means no objects")
            for photo in photos:
                boxes = self._boxes(labels[photo], names, "kpt_shape" in description) if photo in labels else []
                entry = Entry(str(labels.get(photo, photo)), photo, split, boxes=boxes, size=FRACTIONS)
                entry.unchecked = "" if photo in labels else "it has no label file, not even an empty one"
                yield entry

    def _names(self, description: dict[str, Any]) -> dict[int, str]:
        names = description.get("names")
        if not isinstance(names, list | dict):
            names = listed_names(self.source)
        if not names:
            self.notes.append("no data.yaml or classes.txt names the classes, so they go by their numbers")
        check_class_count(len(names), self.source.path)
        numbered = {int(i): name for i, name in (names.items() if isinstance(names, dict) else enumerate(names))}
        if not all(isinstance(name, str) and fold(name) for name in numbered.values()):
            raise InputError(f"{self.source.path}: a class has no name. Correct data.yaml or the list of names.")
        return numbered

    def _described_splits(self, description: dict[str, Any]) -> dict[str, list[Path]]:
        splits: dict[str, list[Path]] = {}
        base = description["path"] if isinstance(description.get("path"), str) else ""
        for split in ("train", "val", "valid", "test"):
            if (places := description.get(split, "")) in ("", "null", "~", []):
                continue
            places = places if isinstance(places, list) else [places]
            if not all(isinstance(place, str) for place in places):
                raise ValueError(f'"{split}" is neither a path nor a list of paths')
            photos = sorted({p for place in {*places} for p in self._photos_at(base, place)})
            if not photos and split == "train":
                raise InputError(
                    f'{self.paths[0]}: no photos at "{places[0]}" in {self.paths[0].parent}/. '
                    'Keep this file in the dataset\'s folder, and correct "train".'
                )
            taken = {photo for earlier in splits.values() for photo in earlier}
            if own := [photo for photo in photos if photo not in taken]:
                splits[split] = own
            if len(own) < len(photos):
                self.notes.append(f"{split}: without {len(photos) - len(own)} photos that an earlier split has too")
            elif not photos:
                self.notes.append(f'{split}: left out, as there are no photos at "{places[0]}"')
        return splits

    def _photos_at(self, base: str, place: str) -> list[Path]:
        """Paths are often the author's own, or start with "../", so the longest ending that is here counts."""
        folder = self.paths[0].parent
        parts = [part for part in re.split(r"[\\/]", f"{base}/{place}") if part not in ("", ".", "..")]
        split = split_in(re.split(r"[\\/]", place)[-2:])
        for start in range(max(len(parts) - limits.NESTING, 0), len(parts) + (place.strip("./") == "")):
            path = folder.joinpath(*parts[start:])
            if start and split != split_in(parts[start:][-2:]) and split:
                break  # what is left would be another split's folder too
            if path.is_file():
                return self._listed_in(path)
            if path.is_dir():
                return [photo for photo in self.source.photos if photo.parts[: len(path.parts)] == path.parts]
        return []

    def _listed_in(self, path: Path) -> list[Path]:
        lines, finder = enumerate(self.source.text(path).splitlines(), 1), self.source.finder_for(path)
        return [finder.find(line, f"{path}, line {number}") for number, line in lines if line.strip()]

    def _splits_on_disk(self, labels: dict[Path, Path]) -> dict[str, list[Path]]:
        lists = [p for p in self.source.having((".txt",)) if p.stem in ("train", "val", "valid", "test")]
        if lists := [path for path in lists if path not in labels.values()]:
            return {path.stem: self._listed_in(path) for path in lists}
        folders, splits = {photo.parent for photo in labels}, collections.defaultdict(list)
        for photo, split in self.source.splits_by_folder(
            [p for p in self.source.photos if p.parent in folders]
        ).items():
            splits[split].append(photo)
        return splits

    def _label_files(self) -> dict[Path, Path]:
        """Each photo's label file."""
        finder = self.source.finder(self.source.root)
        labels: dict[Path, Path] = {}
        for path in self.source.files:
            lists_names = path.name.lower() in _NAME_FILES and not re.match(_LABELS, self.source.head(path))
            if path.suffix.lower() != ".txt" or lists_names:  # a photo too may be called "classes"
                continue
            photos = finder.sharing_name_with(path)
            if not photos and re.match(_LABELS, self.source.head(path)):
                self.skipped[str(path)] = "labels with no photo"
            for photo in photos:
                if labels.setdefault(photo, path) != path:
                    raise InputError(f"{photo}: its labels could be {labels[photo]} or {path}. Move one away.")
        return labels

    def _boxes(self, path: Path, names: dict[int, str], has_keypoints: bool) -> list[Box]:
        boxes = []
        for number, line in enumerate(self.source.text(path, limits.ANNOTATION_BYTES).rstrip("\x1a").splitlines(), 1):
            if not line.strip():
                continue
            with reading(f"{path}, line {number}", 'YOLO\'s "class x y width height"', _WAY_OUT):
                label, *values = map(float, line.split())
                if not label.is_integer() or label < 0 or (names and int(label) not in names):
                    raise ValueError(f"{label:g} is not the number of one of the {len(names)} classes")
                is_polygon = len(values) >= 6 and len(values) % 2 == 0 and not has_keypoints
                if not is_polygon and len(values) not in (4, 5) and not (has_keypoints and len(values) > 4):
                    raise ValueError(f"it has {len(values) + 1} numbers")
                values = values if is_polygon else values[:4]  # a score, a track or keypoints may follow
                if not all(-0.5 < value < 1.5 for value in values):
                    raise ValueError("its numbers are not fractions of the photo's sides")
                x, y, width, height = values[:4]
                points = rectangle(x - width / 2, y - height / 2, width, height)
                points = [*zip(values[::2], values[1::2], strict=True)] if is_polygon else points
                boxes.append(Box.around(names.get(int(label), str(int(label))), points))
        return boxes


def listed_names(source: Source) -> list[str]:
    """The classes in classes.txt or the like, in the order of their numbers."""
    paths = [path for path in source.files if path.name.lower() in _NAME_FILES or path.suffix.lower() == ".names"]
    lists = {tuple(source.text(path, limits.ANNOTATION_BYTES).strip().splitlines()): path for path in paths}
    if len(lists) > 1:
        first, second, *_ = lists.values()
        raise InputError(f"{first} and {second} name different classes. Keep the one that the labels follow.")
    return [*next(iter(lists), ())]
