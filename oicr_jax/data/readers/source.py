"""What `--data` names: its files, walked once, and the settings that say how to read them."""

import collections
import functools
import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from oicr_jax.base import console, files, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import Guess, decode_or_guess, fold
from oicr_jax.data.photos import files_under, is_photo
from oicr_jax.data.readers.finder import LABEL_FOLDERS, PhotoFinder
from oicr_jax.data.readers.foreign import Kind, labels_kind
from oicr_jax.data.readers.names import split_in

_HEAD_BYTES = 8192


class Options(NamedTuple):
    """The flags that settle a doubt, named as in the config. "" leaves it to the reader."""

    file_column: str = ""
    tag_column: str = ""
    tag_separator: str = ""
    encoding: str = ""
    no_tag: str = ""
    keep_classes: str = ""

    @property
    def dropped(self) -> frozenset[str]:
        return _listed(self.no_tag)

    def keeps(self, name: str) -> bool:
        return fold(name) in _listed(self.keep_classes)


class Source:
    def __init__(self, path: Path, options: Options, need_photos: bool = True) -> None:
        self.path = path
        self.options = options
        self.need_photos = need_photos
        self.is_file = path.is_file()
        self.folder = path.parent if self.is_file else path
        self.parsed: dict[Path, Any] = {}  # what a reader had to parse to recognise it
        self.joined: dict[Path, Path] = {}  # for a table that has ids in place of photos, the one that names them
        self.passed_over: list[str] = []  # why files that seemed to hold labels do not
        self._guesses: dict[Path, Guess] = {}  # for the files that are not Unicode
        self.head = functools.cache(_head)
        self.finder = functools.cache(self._finder)

    @property
    def name(self) -> str:
        """That of the folder, also where it is given as "." or ".."."""
        return Path(os.path.normpath(self.folder.absolute())).name

    @functools.cached_property
    def files(self) -> list[Path]:
        return _users_files(self.folder)

    @functools.cached_property
    def root(self) -> Path:
        """The folder of all the photos. Labels that have a folder to themselves are for photos beside it."""
        folder = Path(os.path.normpath(self.folder.absolute()))
        if self.is_file and self.path.suffix == ".json" and folder.name.lower() == "annotations":
            return folder.parent  # COCO keeps masks in there too
        if any(map(is_photo, self.files)):
            return self.folder
        has_photo_folder = any((folder.parent / name).is_dir() for name in ("images", "photos", "img", "JPEGImages"))
        return folder.parent if folder.name.lower() in LABEL_FOLDERS or has_photo_folder else self.folder

    @functools.cached_property
    def photos(self) -> list[Path]:
        return [*filter(is_photo, self.files if self.root == self.folder else _users_files(self.root))]

    @functools.cached_property
    def foreign(self) -> dict[Path, Kind]:
        """The label files of kinds that are not read. `having` never gives them."""
        if self.is_file and self.options.tag_column:  # the user knows it for a table
            return {}
        kinds = {path: labels_kind(path, self.head) for path in ([self.path] if self.is_file else self.files)}
        return {path: kind for path, kind in kinds.items() if kind}

    def having(self, suffixes: Sequence[str], mark: str = "") -> list[Path]:
        """The files that could hold labels: those with one of `suffixes`, and the pattern `mark` near the start."""
        paths = [path for path, suffix in self._candidates.items() if suffix in suffixes]
        return [path for path in paths if not mark or re.search(mark, self.head(path))]

    def finder_for(self, labels: Path) -> PhotoFinder:
        """Finds the photos of a label file: in the nearest folder, from its own upwards, that holds any."""
        folders = (f for f in labels.parents if f in self._photos_under and f.name.lower() != "annotations")
        return self.finder(next(folders, self.root))

    def photo_for(self, label: Path, stated_name: str, where: str, stated_path: str = "") -> Path:
        """The photo of a file that labels only one. `stated_path` counts only if no photo here has its name."""
        if len(found := self.finder(self.root).sharing_name_with(label)) == 1:
            return found[0]
        finder = self.finder_for(label)
        # The first folder below the photos' root is the labels' own, whatever it is called.
        own_folder = next((folder for folder in label.parents if folder.parent == finder.folder), label.parent)
        try:
            return finder.find_for(label, stated_name, where, own_folder)
        except InputError:
            if stated_path and (photo := finder.at_path(stated_path, [label.parent])):
                return photo
            raise

    def splits_of(self, paths: Sequence[Path]) -> dict[Path, str]:
        """The split that each file's name or folder tells, or "all" for each if one of them tells none."""
        splits = {path: split_in(path.relative_to(self.folder).with_suffix("").parts) for path in paths}
        return splits if len(paths) > 1 and all(splits.values()) else dict.fromkeys(paths, "all")

    def splits_by_folder(self, paths: Sequence[Path]) -> dict[Path, str]:
        """The same for files that belong to one photo each, whose own names tell nothing."""
        splits = {folder: split_in(folder.parts[len(self.folder.parts) :]) for folder in {p.parent for p in paths}}
        is_told = all(splits.values()) and len({*splits.values()}) > 1
        return {path: splits[path.parent] if is_told else "all" for path in paths}

    def one_for_each(self, paths: Sequence[Path], group: Callable[[Path], object]) -> None:
        """Refuses to choose among label files that do the same job."""
        groups = collections.defaultdict(list)
        for path in paths:
            groups[group(path)].append(str(path))
        if rivals := next((names for names in groups.values() if len(names) > 1), None):
            raise InputError(f"{self.path}: the labels could be in {console.some(rivals)}. Pass one with --data.")

    def text(self, path: Path, limit: int = limits.TABLE_BYTES) -> str:
        with reading(path, "text", "Correct it, or export it again."):
            return self.decode(path, files.read_limited(path, limit))

    def json(self, path: Path) -> Any:
        return files.read_json(path, limits.JSON_BYTES, functools.partial(self.decode, path))

    def decode(self, path: Path, content: bytes) -> str:
        """The text of `content`, which is from `path`."""
        text, guess = decode_or_guess(content, self.options.encoding)
        if guess:
            self._guesses[path] = guess
        return text

    def notes_on_encodings(self) -> list[str]:
        """One for each encoding that has been guessed so far."""
        by_encoding = collections.defaultdict(list)
        for path, guess in self._guesses.items():
            by_encoding[guess.encoding].append(path)
        return [f"{console.some([p.name for p in paths])}: {self._guesses[paths[0]]}" for paths in by_encoding.values()]

    def _finder(self, folder: Path) -> PhotoFinder:
        starts = [self.folder, self.path.resolve().parent] if self.is_file else [self.folder]
        return PhotoFinder(folder, self._photos_in(folder), starts)

    def _photos_in(self, folder: Path) -> list[Path]:
        """The walk enters a folder once, so a second link to it is walked afresh."""
        return self._photos_under.get(folder) or [*filter(is_photo, _users_files(folder))]

    @functools.cached_property
    def _candidates(self) -> dict[Path, str]:
        paths = [self.path] if self.is_file else self.files
        return {path: path.suffix.lower() for path in paths if path not in self.foreign}

    @functools.cached_property
    def _photos_under(self) -> dict[Path, list[Path]]:
        beside = collections.defaultdict(list)
        for photo in self.photos:
            beside[photo.parent].append(photo)
        under: dict[Path, list[Path]] = {self.root: []}
        for folder, photos in beside.items():
            for above in (folder, *folder.parents)[: len(folder.parts) - len(self.root.parts) + 1]:
                under.setdefault(above, []).extend(photos)
        return under


def parse_xml(text: str) -> ElementTree.Element:
    """With no entities and no namespaces."""
    if "<!ENTITY" in text:  # the only way for XML to read a file or to grow as it is parsed
        raise ValueError("it declares XML entities, which are not allowed")
    root = ElementTree.fromstring(text.lstrip())
    level = [root]
    for _ in range(limits.NESTING + 1):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        if not (level := [child for element in level for child in element]):
            return root
    raise ValueError(f"it is nested deeper than the limit of {limits.NESTING}")


@functools.lru_cache(16)
def _listed(names: str) -> frozenset[str]:
    return frozenset(filter(None, map(fold, names.split(","))))


def _users_files(folder: Path) -> list[Path]:
    """Without what `oicr predict` wrote below the folder, which would pass for more photos and labels."""
    found = files_under(folder)
    depth = len(folder.parts)
    below = {above for parent in {path.parent for path in found} for above in (parent, *parent.parents)}
    for output in [above for above in below if len(above.parts) > depth and _is_predicts(above)]:
        found = [path for path in found if not path.is_relative_to(output)]
    return found


def _is_predicts(folder: Path) -> bool:
    """A job that was stopped has its record but no detections.json, and a copy of one may lack the hidden record."""
    has_record = (folder / ".oicr/predict.written").is_file()
    return has_record or bool(re.match(r'{\s*"format_version"', _head(folder / "detections.json")))


def _head(path: Path) -> str:
    """The start of a file, good enough to tell its kind whatever its encoding."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        content = file.read(_HEAD_BYTES)
    return content.decode(json.detect_encoding(content), "replace").lstrip("\ufeff").replace("\r", "\n")
