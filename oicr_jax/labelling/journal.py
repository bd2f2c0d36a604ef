"""The results in a folder: a line of JSON for each photo, added as it is labelled, so that a stopped job goes on."""

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache import digest
from oicr_jax.base.text import fold
from oicr_jax.inference.detections import ANSWERS, Detections, classes_of
from oicr_jax.labelling import items
from oicr_jax.labelling.candidates import Candidates
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.shelf import Shelf

# The photo's size and its detections, as plain values. If people were looked for, "people" has the boxes to hide.
Record = dict[str, Any]
_STEM = re.compile(r"([^./\\:][^/\\:]*/)*[^/\\:]+")


def to_record(found: Detections, height: int, width: int) -> Record:
    others = {answer: _arrays(other) for answer, other in found.others.items() if len(other)}
    return {"height": height, "width": width} | _arrays(found) | others


def from_record(record: Record, classes: tuple[str, ...]) -> Detections:
    indices = _indices(classes)
    boxes = np.array(record["boxes"], np.float32).reshape(-1, 4)
    scores = np.array(record["scores"], np.float32)
    labels = np.array([indices[name if name in indices else fold(name)] for name in record["names"]], np.int32)
    others = {key: from_record(record[key], classes_of(key, classes)) for key in ANSWERS if key in record}
    return Detections(boxes, scores, labels, classes, others=others)


def _arrays(found: Detections) -> Record:
    return {"boxes": found.boxes.tolist(), "scores": found.scores.tolist(), "names": found.names}


@functools.lru_cache(2)
def _indices(classes: tuple[str, ...]) -> dict[str, int]:
    """A person may write a class in another letter case."""
    return {spelling: index for spell in (fold, str) for index, spelling in enumerate(map(spell, classes))}


class Job(NamedTuple):
    """All that detections depend on, besides the photo. The first three are short hashes."""

    classes: str
    settings: str  # the weights and the config
    release: str
    threshold: float
    faintest_person: float | None = None  # a score, if the detector can find people
    blurs: bool = False

    @classmethod
    def of(cls, classes: Sequence[str], settings: object, release: str, threshold: float) -> "Job":
        return cls(digest(classes)[:16], digest(settings)[:16], digest(release)[:16], threshold)

    def mixes_with(self, other: "Job") -> bool:
        """Whether their results belong in one table. The settings of two releases cannot be compared."""
        is_alike = (self.classes, self.blurs) == (other.classes, other.blurs)
        return self == other or (is_alike and self.release != other.release)


class Entry(NamedTuple):
    item: Item
    job: Job
    record: Record
    images: dict[str, str]  # the digest of its picture, and of each crop and copy, by their paths in the folder
    has_metadata: dict[str, bool]  # whether its copy in each format was made with --keep-metadata
    exported: list[str]  # the formats in which its name is known to mean this photo
    candidates: Candidates | None = None

    def is_result_of(self, item: Item, job: Job) -> bool:
        before = self.item
        has_same_labels = (before.tags, [*before.unjudged], before.drawn) == (item.tags, [*item.unjudged], item.drawn)
        return self.job == job and self.is_same_file(item) and has_same_labels

    def is_same_photo(self, item: Item) -> bool:
        return (self.item.content, self.item.frame) == (item.content, item.frame)

    def is_same_file(self, item: Item) -> bool:
        """Also in its metadata. The second time of change is left out, as moving a file changes it."""
        return self.is_same_photo(item) and self.item.stamp[:2] == item.stamp[:2]


class Journal:
    """The last whole line of each name counts."""

    def __init__(self, layout: Layout) -> None:
        self._real_folder = layout.folder.resolve()
        self._path = layout.journal
        self._offsets: Shelf[int] = Shelf()  # where each of those starts
        self._end = 0  # of the last whole line
        self._unsaved: dict[str, Entry] = {}

        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            for line in filter(lambda line: line.endswith(b"\n"), file):
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    self._offsets[self._parsed(line).item.stem] = self._end
                self._end += len(line)

    @property
    def stems(self) -> Iterator[str]:
        return itertools.chain(self._offsets, self._unsaved)

    def __bool__(self) -> bool:
        return bool(self._offsets or self._unsaved)

    def __contains__(self, stem: str) -> bool:
        return stem in self._offsets or stem in self._unsaved

    def __getitem__(self, stem: str) -> Entry:
        (entry,) = self.entries([stem])
        return entry

    def __iter__(self) -> Iterator[Entry]:
        return self.entries(self.stems)

    def entries(self, stems: Iterable[str]) -> Iterator[Entry]:
        if not self._offsets:
            yield from (self._unsaved[stem] for stem in stems)
            return
        with self._path.open("rb") as file:
            for stem in stems:
                file.seek(self._offsets[stem])
                yield self._parsed(file.readline())

    def of(self, item: Item) -> Entry | None:
        """The entry of this very photo. With --replace, its name may have been another's."""
        if item.stem not in self:
            return None
        entry = self[item.stem]
        return entry if entry.is_same_photo(item) else None

    def start_from(self, entries: Iterable[Entry]) -> None:
        """Fills an empty journal. Nothing is stored before the next change."""
        self._unsaved = {entry.item.stem: entry for entry in entries}

    def add(self, entry: Entry) -> None:
        if not self._offsets:
            self.rewrite(self._unsaved.values())
        line = _line(entry)
        with files.writing(self._path), self._path.open("ab") as file:
            file.truncate(self._end)
            file.write(line)
        self._offsets[entry.item.stem] = self._end
        self._end += len(line)

    def rewrite(self, entries: Iterable[Entry]) -> None:
        """Drops every other line."""
        offsets: Shelf[int] = Shelf()

        def lines() -> Iterator[bytes]:
            end = 0
            for entry in entries:
                offsets[entry.item.stem] = end
                yield (line := _line(entry))
                end += len(line)

        files.write_atomically(self._path, lines())
        self._offsets = offsets
        self._unsaved = {}
        self._end = self._path.stat().st_size

    def _parsed(self, line: bytes) -> Entry:
        stored = json.loads(line)
        item = items.restored(stored["item"], self._real_folder)
        if not _STEM.fullmatch(item.stem):
            raise ValueError("the name leads out of the folder")
        return Entry(**stored | {"item": item, "job": Job(*stored["job"])})


def _line(entry: Entry) -> bytes:
    return json.dumps(entry._asdict() | {"item": items.stored(entry.item)}, sort_keys=True).encode() + b"\n"
