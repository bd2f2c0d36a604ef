"""Camtrap DP: the photos are in media.csv, and what they show is in observations.csv."""

import bisect
import collections
import datetime
import functools
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold
from oicr_jax.data.example import BY_MODEL, FRACTIONS
from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.source import Source
from oicr_jax.data.readers.tables import cells, sheets
from oicr_jax.data.readers.tables.columns import plausibility
from oicr_jax.data.readers.tables.header import plain_title

Record = dict[str, str]

_PARTS = ("datapackage.json", "deployments.csv", "media.csv", "observations.csv")
BOX = ("bboxX", "bboxY", "bboxWidth", "bboxHeight")
_TITLES = "mediaID deploymentID eventID sequenceID filePath fileName fileMediatype timestamp eventStart eventEnd"
_OTHER_TITLES = ("observationType", "scientificName", "classificationMethod")
_FIELDS = {title.lower(): title for title in (*_TITLES.split(), *_OTHER_TITLES, *BOX)}
_WAY_OUT = "Export the package again."


class CamtrapDp(Listing):
    format = "Camtrap DP"
    unlisted = "has no observation"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        parts = [path for path in source.having((".csv", ".json")) if CamtrapDp.is_part(source, path)]
        return sorted({path.with_name("observations.csv") for path in parts})

    @staticmethod
    def is_part(source: Source, path: Path) -> bool:
        if path.name not in _PARTS:
            return False
        media = plain_title(source.head(path.with_name("media.csv")))
        observations = plain_title(source.head(path.with_name("observations.csv")))
        return "mediaid" in media and "filepath" in media and "observationtype" in observations

    def entries(self) -> Iterator[Entry]:
        for path, split in self.splits_by_file().items():
            media_path = path.with_name("media.csv")
            finder = self.source.finder_for(path)
            with reading(path.parent, "Camtrap DP", _WAY_OUT):
                media = self._records(media_path)
                if any("mediaID" not in medium or "filePath" not in medium for medium in media.values()):
                    raise ValueError("a row of media.csv has no mediaID or no filePath")
                observed = self._observations_of(path, [*media.values()])

            for line, medium in media.items():
                where = f"{media_path}, line {line}"
                if not (observations := observed.get(medium["mediaID"])):
                    continue
                if not medium.get("fileMediatype", "image").startswith("image"):
                    self.skipped[medium["filePath"]] = "not a photo"
                    continue
                if not (photo := photo_of(finder, medium, where)):
                    self.skipped[medium["filePath"]] = "a link to a photo that is not here; download it to use it"
                    continue
                entry = Entry(where, photo, split, size=FRACTIONS)
                with reading(path, "Camtrap DP", _WAY_OUT):
                    for observation in observations:
                        self._add(observation, entry)
                yield entry

    def _records(self, path: Path) -> dict[int, Record]:
        """By line, without the fields that are empty."""
        rows = read_rows(self.source, path).items()
        return {line: {title: cell for title, cell in row.items() if not cells.is_blank(cell)} for line, row in rows}

    def _observations_of(self, path: Path, media: list[Record]) -> dict[str, list[Record]]:
        """For each medium its own observations, or else those of the events that it is part of."""
        records = self._records(path)
        column = self.source.options.tag_column
        if column and not any(column in observation for observation in records.values()):
            raise InputError(f'{path}: has nothing under "{column}". Correct --tag-column, or leave it out.')

        own = collections.defaultdict(list)
        shared = collections.defaultdict(list)
        events = _Events(media)
        for line, observation in records.items():
            if "mediaID" in observation:
                own[observation["mediaID"]].append(observation)
                continue
            with reading(f"{path}, line {line}", "an observation", "Correct the row, or delete it."):
                for media_id in events.media_of(observation):
                    shared[media_id].append(observation)

        if shared.keys() - own.keys():
            self.notes.append("an event's species are given to each of its photos, though some may not show them")
        return shared | own

    def _add(self, observation: Record, entry: Entry) -> None:
        kind = observation.get("observationType", "unclassified")
        unnamed = "unidentified" if kind == "animal" else kind
        name = observation.get(self.source.options.tag_column or "scientificName", unnamed)
        if fold(observation.get("classificationMethod", "")) == "machine":
            entry.tags.append(name)
            entry.unchecked = BY_MODEL
            self.notes.append("a machine's observations give tags, but their boxes are not used")
        elif all(key in observation for key in BOX):
            entry.boxes.append(Box.around(name, rectangle(*(float(observation[key]) for key in BOX))))
        else:
            entry.tags.append(name)


class _Events:
    """Finds the media of an observation that names none."""

    def __init__(self, media: list[Record]) -> None:
        self._media = media
        self._by_event = collections.defaultdict(list)
        for medium in media:
            if event := _event(medium):
                self._by_event[event].append(medium["mediaID"])

    def media_of(self, observation: Record) -> list[str]:
        if _event(observation) in self._by_event:
            return self._by_event[_event(observation)]
        timeline = self._timelines[observation["deploymentID"]]
        first = bisect.bisect_left(timeline, seconds_of(observation["eventStart"]), key=lambda item: item[0])
        last = bisect.bisect_right(timeline, seconds_of(observation["eventEnd"]), key=lambda item: item[0])
        return [media_id for _, media_id in timeline[first:last]]

    @functools.cached_property
    def _timelines(self) -> dict[str, list[tuple[float, str]]]:
        timelines = collections.defaultdict(list)
        for medium in self._media:
            timelines[medium["deploymentID"]].append((seconds_of(medium["timestamp"]), medium["mediaID"]))
        for timeline in timelines.values():
            timeline.sort()
        return timelines


def read_rows(source: Source, path: Path) -> dict[int, Record]:
    """One of its tables, by line."""
    rows = sheets.read_rows(source, path, plausibility)
    start = next((i for i, row in enumerate(rows) if {*map(plain_title, row.cells)} & _FIELDS.keys()), 0)
    titles = [_FIELDS.get(plain_title(title), title) for title in rows[start].cells]
    return {row.line: {title: row.cell(i) for i, title in enumerate(titles)} for row in rows[start + 1 :]}


def _event(record: Record) -> str:
    """Before version 1.0, an event was called a sequence."""
    return record.get("eventID") or record.get("sequenceID", "")


def seconds_of(text: str) -> float:
    try:
        return datetime.datetime.fromisoformat(text).timestamp()
    except ValueError:
        raise ValueError(f'"{text}" is not a time such as 2024-05-01T06:00:00Z') from None


def names_of(medium: Record) -> list[str]:
    """Where its path is a link, the photo may have been saved under its id or its name."""
    path = medium.get("filePath", "")
    return [*filter(None, [path, medium["mediaID"], medium.get("fileName", "")] if "://" in path else [path])]


def photo_of(finder: PhotoFinder, medium: Record, where: str) -> Path | None:
    """None for a link to a photo that has not been saved."""
    path = medium.get("filePath", "")
    name = next(filter(finder.candidates, names_of(medium)), None)
    if "://" in path and name is None:
        return None
    photo = finder.find(name or path, where)
    finder.claim(photo, path, where)
    return photo
