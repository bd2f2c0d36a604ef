"""YOLO: a text file of boxes for each photo, described by Ultralytics' data.yaml or Darknet's list of names."""

import collections
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold
from oicr_jax.data.example import FRACTIONS, UNSPLIT
from oicr_jax.data.readers.finder import user_path
from oicr_jax.data.readers.listing import Entry, Listing
from oicr_jax.data.readers.names import SPLITS, check_class_count, split_called, split_in
from oicr_jax.data.readers.source import Source
from oicr_jax.data.readers.yolo_labels import read_labels

_YAML = (".yaml", ".yml")
_DESCRIPTION = r"""(?ms)\A(?=.*^\W?(names|nc)\W?\s*:)(?=.*^\W?(train|val|names)\W?\s*:)"""
_LABELS = r"\A\s*\d+(\.0*)?([ \t]+[-+.\deE]+){4}"
_NAME_FILES = ("classes.txt", "_classes.txt", "labels.txt", "_darknet.labels", "synsets.txt")
_USUAL_SPLITS = ("train", "val", "valid", "test")
_CHECKED_LIST = "checked-photos.txt"
_NEEDS = 'It needs "names" and "train".'
_NO_LABEL_FILE = "it has no label file, not even an empty one"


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
        description = self._description()
        with reading(self.paths[0], "YOLO's description", _NEEDS):
            names = self._names(description)
            splits = self._described_splits(description)
        self.declared = [*names.values()]

        labels = self._label_files()
        splits = splits or self._splits_on_disk(labels)
        labels |= _labels_beside([photo for photos in splits.values() for photo in photos], {*self.source.photos})

        checked = self._checked_photos()
        labelled = [photo for photos in splits.values() for photo in photos if photo in labels]
        boxes = read_labels(self.source, {labels[p] for p in labelled}, names, "kpt_shape" in description, self.notes)
        for split, photos in splits.items():
            if not any(photo in labels for photo in photos):
                if split_called(split) == "train":
                    raise InputError(
                        f"{self.source.path}: no photo to train on has a label file. Put labels/ beside images/."
                    )
                self.skipped |= {str(photo): f'the split "{split}" has no label files' for photo in photos}
                continue

            if bare := sum(photo not in labels for photo in photos):
                place = "" if split == UNSPLIT else f"{split}: "
                self.notes.append(f"{place}{bare} photos have no label file, which in YOLO means no objects")
            for photo in photos:
                if photo in labels:
                    entry = Entry(str(labels[photo]), photo, split, boxes=[*boxes[labels[photo]]], size=FRACTIONS)
                    entry.unchecked = "" if checked is None or photo in checked else f"it is not in {_CHECKED_LIST}"
                    yield entry
                else:
                    yield Entry(str(photo), photo, split, size=FRACTIONS, unchecked=_NO_LABEL_FILE)

    def _description(self) -> dict[str, Any]:
        path = self.paths[0]
        if path.suffix.lower() not in _YAML:
            return {}
        self.source.one_for_each(self.paths, lambda _: "description")
        with reading(path, "YOLO's description", _NEEDS):
            # This loader builds nothing but text, lists and mappings, so a class called "no" stays one.
            description = yaml.load(self.source.text(path, limits.YAML_BYTES), yaml.BaseLoader)
            if not isinstance(description, dict):
                raise ValueError("it is not a list of names with values" if description else "it is empty")
        return description

    def _checked_photos(self) -> set[Path] | None:
        """`oicr predict --boxes` lists the photos whose boxes are a person's."""
        path = self.paths[0].with_name(_CHECKED_LIST)
        return {*self._listed_in(path)} if path.is_file() else None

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
        keys = [key for key in description if split_called(key) and key not in _USUAL_SPLITS]
        for split in sorted([*_USUAL_SPLITS, *keys], key=lambda key: split_called(key) != "train"):
            if (places := description.get(split, "")) in ("", "null", "~", []):
                continue
            places = places if isinstance(places, list) else [places]
            if not all(isinstance(place, str) for place in places):
                raise ValueError(f'"{split}" is neither a path nor a list of paths')
            photos = sorted({p for place in {*places} for p in self._photos_at(base, place)})
            if not photos and split_called(split) == "train":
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
        """A path that the description spells out comes first. Roboflow's "../train" is meant to be here."""
        is_spelt_out = bool(base) or Path(place).is_absolute()
        if is_spelt_out:
            return self._photos_where_stated(base, place) or self._photos_here(base, place)
        return self._photos_here(base, place) or self._photos_where_stated(base, place)

    def _photos_where_stated(self, base: str, place: str) -> list[Path]:
        """Ultralytics also looks for a relative `path` in the folder of its datasets."""
        folder = self.paths[0].parent
        stated = user_path(base.replace("\\", "/")) / user_path(place.replace("\\", "/"))
        for start in (folder, folder / "datasets", folder / "../datasets") if base else (folder,):
            path = start / stated
            if path.is_file():
                return self._listed_in(path.resolve())
            if path.is_dir():
                finder = self.source.finder(self.source.root)
                return [finder.own_path(photo) for photo in self.source.finder(path).photos]
        return []

    def _photos_here(self, base: str, place: str) -> list[Path]:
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
        finder = self.source.finder_for(path)
        lines = enumerate(map(str.strip, self.source.text(path).splitlines()), 1)
        return [
            finder.at_path(line, [path.parent]) or finder.find(line, f"{path}, line {number}")
            for number, line in lines
            if line
        ]

    def _splits_on_disk(self, labels: dict[Path, Path]) -> dict[str, list[Path]]:
        lists = [p for p in self.source.having((".txt",)) if p.stem in SPLITS]
        if lists := [path for path in lists if path not in labels.values()]:
            return {path.stem: self._listed_in(path) for path in lists}
        folders = {photo.parent for photo in labels}
        splits = collections.defaultdict(list)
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


def _labels_beside(photos: list[Path], own: set[Path]) -> dict[Path, Path]:
    """The label files of the photos that lie outside the data's folder: in labels/ for images/, or beside them."""
    labels = {}
    for photo in photos:
        if photo in own:
            continue
        beside = photo.with_suffix(".txt")
        apart = Path("/labels/".join(beside.as_posix().rsplit("/images/", 1)))
        if found := [path for path in (apart, beside) if path.is_file()]:
            labels[photo] = found[0]
    return labels


def listed_names(source: Source) -> list[str]:
    """The classes in classes.txt or the like, in the order of their numbers."""
    paths = [path for path in source.files if path.name.lower() in _NAME_FILES or path.suffix.lower() == ".names"]
    lists = {tuple(source.text(path, limits.ANNOTATION_BYTES).strip().splitlines()): path for path in paths}
    if len(lists) > 1:
        first, second, *_ = lists.values()
        raise InputError(f"{first} and {second} name different classes. Keep the one that the labels follow.")
    return [*next(iter(lists), ())]
