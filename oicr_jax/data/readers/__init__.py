"""Recognises what `--data` names, and reads it into a `Dataset`."""

import contextlib
import dataclasses
import functools
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data import scenes
from oicr_jax.data.example import UNSPLIT, Dataset
from oicr_jax.data.readers import foreign, placeholders
from oicr_jax.data.readers.camtrap import CamtrapDp
from oicr_jax.data.readers.coco import CocoFiles
from oicr_jax.data.readers.cvat import Cvat
from oicr_jax.data.readers.finder import user_path
from oicr_jax.data.readers.folders import ClassFolders
from oicr_jax.data.readers.keywords import Keywords
from oicr_jax.data.readers.label_studio import LabelStudio
from oicr_jax.data.readers.labelme import LabelMe
from oicr_jax.data.readers.names import SPLITS, split_called, split_in
from oicr_jax.data.readers.non_classes import without_non_classes
from oicr_jax.data.readers.review_store import ReviewStore
from oicr_jax.data.readers.source import Options, Source
from oicr_jax.data.readers.tables.reader import Tables
from oicr_jax.data.readers.tfds import TfdsVoc
from oicr_jax.data.readers.voc import VocFolder
from oicr_jax.data.readers.vott import Vott
from oicr_jax.data.readers.yolo import Yolo

_KINDS = "a table of tags, a labelling tool's export, photos with keywords, or a folder with one subfolder a class"
_STAND_IN_SPLITS = {
    "train": ("trainval", "train", "training", "train2017", "train2014", "all", "default"),
    "test": ("test", "testing", "val", "valid", "validation", "val2017", "val2014"),
}


class Reader(Protocol):
    def splits(self) -> list[str]: ...

    def read(self, split: str) -> Dataset: ...


class Format(Protocol):
    def recognises(self, source: Source) -> list[Path]:
        """The files or folders that show `source` to be in this format. None, if it is not."""

    def __call__(self, source: Source, paths: list[Path], /) -> Reader: ...


# Where several apply, the one whose files are nearest the top is read, and of those the first.
FORMATS: list[Format] = [
    ReviewStore,
    VocFolder,
    Yolo,
    Cvat,
    LabelStudio,
    Vott,
    LabelMe,
    CamtrapDp,
    CocoFiles,
    Tables,
    Keywords,
    ClassFolders,
]
_LAST_RESORTS = (Keywords, ClassFolders)  # they have no label files, so any format that does comes first
_USERS_OF_FLAGS = {
    "tag_column": (Tables, CamtrapDp, LabelStudio, Keywords),
    "file_column": (Tables, LabelStudio),
    "tag_separator": (Tables,),
}


def open_data(
    spec: str,
    year: int | None = None,
    default_year: int = 2007,
    need_photos: bool = True,
    options: Options | None = None,
) -> Reader:
    """The reader for `spec`.

    Args:
        year: a VOC year that a split asks for. It overrides the one that `spec` names.
        default_year: the one to take from a devkit that has several.
        need_photos: if false, VOC's and COCO's photos need not be there.
    """
    if not spec:
        raise InputError(f"no dataset was given. Pass --data with {_KINDS}.")
    if spec.startswith("tfds:"):
        return TfdsVoc(spec, year)
    path = scenes.generate(spec) if spec.startswith(scenes.PREFIX) else _without_detours(user_path(spec))
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Pass --data with {_KINDS}.")
    path = path if path.is_file() else _devkit_year(path, year, default_year) or path

    options = options or Options()
    source = Source(path, options, need_photos)
    if path.is_symlink() and source.is_file and path.resolve().suffix == path.suffix and not source.photos:
        source = Source(path.resolve(), options, need_photos)

    reader = _reader_for(source)
    if isinstance(reader, ReviewStore):  # a person made each of its classes on purpose, whatever its name
        return reader
    return _Tidied(reader, source)


class _Tidied:
    """Does to each split what is the same for every format."""

    def __init__(self, reader: Reader, source: Source) -> None:
        self.splits = reader.splits
        self._read = functools.cache(reader.read)
        self._source = source

    def read(self, split: str) -> Dataset:
        dataset = self._read(split)
        all_splits = functools.partial(self._all_splits, split)
        if placeholders.has_placeholders(dataset):
            dataset = placeholders.without_placeholders(dataset, all_splits())
        dataset = without_non_classes(dataset, self._source.options, all_splits)
        return dataclasses.replace(dataset, notes=(*dataset.notes, *self._source.notes_on_encodings()))

    def _all_splits(self, first: str) -> Iterator[Dataset]:
        for split in dict.fromkeys([first, *self.splits()]):
            with contextlib.suppress(InputError):  # reading that split reports it
                yield self._read(split)


def choose_split(reader: Reader, wanted: str, role: str | None = None) -> str | None:
    """`wanted` if the data has it. For a config's "train" or "test" `role`, one usual name stands in for another."""
    splits = reader.splits()
    available = {name.casefold(): name for name in splits} | {name: name for name in splits}
    if role == "train" and len(splits) == 1 and split_called(splits[0]) not in ("test", "val"):
        available.setdefault(UNSPLIT, splits[0])

    usual = _STAND_IN_SPLITS.get(role or "", ())
    stand_ins = usual if wanted in usual else ()
    if chosen := next((available[name] for name in (wanted, *stand_ins) if name in available), None):
        return chosen

    # Any other spelling, such as "Training set" or "seg_test".
    kinds = [split_called(name) for name in stand_ins] or [SPLITS.get(wanted.casefold(), "")]
    return next((name for kind in kinds for name in splits if kind and kind == _kind_of(name)), None)


def _kind_of(split: str) -> str:
    return split_called(split) or split_in([split])


def _reader_for(source: Source) -> Reader:
    # "keywords" is also a likely title of a column, so only "folders" puts the label files aside.
    skips_labels = source.options.tag_column == "folders" and not source.is_file
    found: list[tuple[Format, list[Path]]] = []
    for format_ in FORMATS:
        is_wanted = not found if format_ in _LAST_RESORTS else not skips_labels
        if is_wanted and (paths := format_.recognises(source)):
            found.append((format_, paths))
    if not found:
        raise InputError(_refusal(source))

    (format_, paths), *others = sorted(found, key=lambda match: min(len(path.parts) for path in match[1]))
    for unread in {other[0] for _, other in others} - {*paths}:
        console.warn(f"{unread} holds labels too, which are not read. To read them instead, pass them to --data.")
    _warn_of_idle_flags(source, format_)
    return format_(source, paths)


def _warn_of_idle_flags(source: Source, format_: Format) -> None:
    for name, users in _USERS_OF_FLAGS.items():
        value = getattr(source.options, name)
        if value and format_ not in users and (format_, value) != (ClassFolders, "folders"):
            console.warn(f"{source.path}: has no such columns or fields, so --{name.replace('_', '-')} is not used.")


def _refusal(source: Source) -> str:
    """Says what the data is, if that is known, and what to do."""
    for path, kind in source.foreign.items():
        by_folders = "" if source.is_file else ClassFolders.way_out(source)
        return kind.refusal(path) + (f" {by_folders}." if by_folders else "")
    if source.passed_over:
        return source.passed_over[0]

    for path in [source.path] if source.is_file else source.files:
        container = foreign.container_kind(path, source.is_file)
        if container and (source.is_file or not source.photos or container.may_hold_labels):
            return container.refusal(path)

    cause = "it is in no known format" if source.is_file else ClassFolders.doubt(source)
    refusal = f"{source.path}: holds no dataset that can be recognised: {cause}. --data takes {_KINDS}."
    if source.is_file or not source.photos:
        return refusal
    review = f'oicr review {shlex.quote(str(source.path))} --classes "deer, fox"'
    return f"{refusal}\nIf these photos have no tags yet, tag some in your browser, as in: {review}"


def _without_detours(path: Path) -> Path:
    """With ".." at its start at most, so that a folder's parent and its name are what they seem."""
    if ".." not in path.parts:
        return path
    end = len(path.parts) - path.parts[::-1].index("..")
    start = Path(*path.parts[:end]).resolve()
    return Path(start if path.is_absolute() else os.path.relpath(start), *path.parts[end:])


def _devkit_year(path: Path, year: int | None, default_year: int) -> Path | None:
    """The VOC<year> folder, if `path` is a devkit, holds one, or is another year's folder in one."""
    folders = {f.name: f for f in [*path.glob("VOC20[0-9][0-9]"), *path.glob("VOCdevkit/VOC20[0-9][0-9]")]}
    if year and not folders:
        folders = {
            folder.name: folder for folder in Path(os.path.normpath(path.absolute())).parent.glob("VOC20[0-9][0-9]")
        }
    elif not folders:
        return None
    if (name := f"VOC{year or default_year}") not in folders:
        raise InputError(f"{path}: has no {name}. Unpack that year's archives there, or set --config.data.year.")
    return folders[name]
