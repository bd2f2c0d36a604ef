"""The store of `oicr review`: a person's tags, and the boxes of the photos that they have checked."""

import contextlib
import dataclasses
import itertools
from pathlib import Path

import numpy as np

from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold
from oicr_jax.data.example import FRACTIONS, Dataset, Example
from oicr_jax.data.readers.source import Source
from oicr_jax.data.review_store.database import FILE_NAME, Database, is_store
from oicr_jax.data.review_store.labels import PRESENT, UNJUDGED, Labels, read_labels

FORMAT = "the store of `oicr review`"


class ReviewStore:
    def __init__(self, source: Source, paths: list[Path]) -> None:
        (path,) = paths
        self._dropped = source.options.dropped
        with reading(path, FORMAT, "Restore a copy of it."), contextlib.closing(Database(path)) as database:
            self._datasets = datasets_of(read_labels(database), path.absolute().parent.name)
        if not self._datasets:
            raise InputError(f"{path}: lists no photo. Open it with `oicr review`, and name the folder of photos.")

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
