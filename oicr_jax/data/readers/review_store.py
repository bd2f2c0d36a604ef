"""The store of `oicr review`: a person's tags, and the boxes of the photos that they have checked."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold
from oicr_jax.data.example import FRACTIONS, Dataset, Example
from oicr_jax.data.photos import is_photo
from oicr_jax.data.readers.source import Options, Source
from oicr_jax.data.review_store import locating
from oicr_jax.data.review_store.database import FILE_NAME, Database, is_store
from oicr_jax.data.review_store.labels import PRESENT, UNJUDGED, Labels, read_labels

FORMAT = "the store of `oicr review`"


class ReviewStore:
    def __init__(self, source: Source, paths: list[Path]) -> None:
        (path,) = paths
        self._dropped = source.options.dropped
        with reading(path, FORMAT, "Restore a copy of it."), contextlib.closing(Database(path)) as database:
            _follow_files(database)
            self._datasets = datasets_of(read_labels(database), path.absolute().parent.name)
        if not self._datasets:
            raise InputError(f"{path}: its photos cannot be found. Open it with `oicr review`, and name their folder.")

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        """Not at any depth, since a review's workdir may lie inside the data that it reviews."""
        path = source.path if source.is_file else source.folder / FILE_NAME
        return [path] if is_store(path) else []

    def splits(self) -> list[str]:
        return sorted(self._datasets)

    def read(self, split: str) -> Dataset:
        """Each class was made on purpose, whatever its name, so only --no-tag takes one out."""
        dataset = self._datasets[split]
        is_kept = np.array([fold(name) not in self._dropped for name in dataset.classes], bool)
        if is_kept.all():
            return dataset

        kept = tuple(itertools.compress(dataset.classes, is_kept))
        new_labels = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
        examples = [example.relabelled(new_labels) for example in dataset.examples]
        notes = [f'"{name}" gives no tag, as --no-tag asks' for name in dataset.classes if name not in kept]
        return dataclasses.replace(dataset, classes=kept, examples=examples, notes=(*dataset.notes, *notes))


def photos_in(folders: Sequence[str], workdir: Path | None = None) -> list[str]:
    """Absolute paths, with no link among their folders. What a review has written is not among its photos."""
    photos = real_paths(path for folder in folders for path in Source(Path(folder), Options()).files if is_photo(path))
    if workdir is None:
        return photos

    own_files = os.path.realpath(workdir) + os.sep
    holds_the_photos = any((folder + os.sep).startswith(own_files) for folder in folders)
    return [photo for photo in photos if holds_the_photos or not photo.startswith(own_files)]


def real_paths(files: Iterable[Path]) -> list[str]:
    real_folder = functools.cache(os.path.realpath)
    return [str(Path(real_folder(folder), name)) for folder, name in map(os.path.split, files)]


def _follow_files(database: Database) -> None:
    """Files may have been renamed since the review last ran. Only the copy in memory learns of it."""
    known = locating.known_photos(database)
    if all(photo.missing or photo.file() for photo in known):
        return

    folders = locating.folders_of(database)
    seen = locating.survey(known, photos_in(locating.outermost(folders), database.path.parent))
    locating.record(database, seen, database.root(), folders)
    if seen.found and (gone := [photo.path for photo in seen.gone if not photo.missing]):
        console.warn(f"{database.path}: left out, as they are gone or show another picture: {console.some(gone)}")


def datasets_of(labels: Labels, name: str) -> dict[str, Dataset]:
    """The splits that have photos. Only a checked photo has `objects`."""
    members = {
        "train": labels.judged & ~labels.held_out,
        "test": labels.checked & labels.held_out,
        "reserved": labels.judged & labels.held_out & ~labels.checked,
        "untagged": ~labels.judged,
    }
    return {
        split: Dataset(
            name=name,
            split=split,
            classes=tuple(labels.names),
            examples=[_example(labels, row) for row in np.flatnonzero(is_member).tolist()],
            annotated=split != "untagged",
            format=FORMAT,
            notes=_notes(labels.tags[is_member]) if split == "train" else (),
        )
        for split, is_member in members.items()
        if is_member.any()
    }


def _example(labels: Labels, row: int) -> Example:
    height, width = FRACTIONS
    return Example(
        id=labels.paths[row],
        photo=labels.file(row),
        tags=tuple(np.flatnonzero(labels.tags[row] == PRESENT).tolist()),
        unjudged=tuple(np.flatnonzero(labels.tags[row] == UNJUDGED).tolist()),
        objects=labels.objects(row) if labels.checked[row] else None,
        unchecked="" if labels.checked[row] else "its boxes have not been accepted",
        height=height,
        width=width,
    )


def _notes(tags: np.ndarray) -> tuple[str, ...]:
    partly_judged = (tags == UNJUDGED).any(axis=1).sum()
    if not partly_judged:
        return ()
    return (f"on {partly_judged} photos some classes are not judged, and those do not count as absent",)
