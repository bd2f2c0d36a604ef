"""What a photo or a whole video shows, as a survey counts it."""

import collections
import datetime
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oicr_jax.base.text import fold
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.shapes import Size
from oicr_jax.inference.detections import FLAGS, UNKNOWN, Detections
from oicr_jax.labelling.items import Item

OBJECT = "object"
PERSON, VEHICLE = FLAGS
EMPTY = "empty"
FAILED = "failed"
VERDICTS = (OBJECT, UNKNOWN, PERSON, VEHICLE, EMPTY, FAILED)  # a photo gets the first that applies
ANSWERED_SCORE = 1.0  # of what a person has said

_YEAR_ONE = datetime.datetime.min.replace(tzinfo=datetime.UTC)


class Sighting(NamedTuple):
    """One object in one frame."""

    verdict: str
    name: str  # its class; if it is unknown, the nearest one
    score: float
    box: list[float] | None  # x, y, width and height as fractions; None for a tag that the detector has no box for
    frame: int | None
    is_answered: bool = False  # whether a person gave its class
    is_flag: bool = False  # whether it is a person or a vehicle that no class has a box for

    @property
    def label(self) -> str:
        return UNKNOWN if self.verdict == UNKNOWN else self.name


class Tally(NamedTuple):
    best: Sighting
    most: int  # in one frame


class Capture(NamedTuple):
    item: Item  # of a video, that of one of its frames
    sightings: Sequence[Sighting] = ()
    frames: Sequence[int] = ()  # those of a video that were labelled
    may_show_people: bool = True  # unless a detector has looked for them, and seen not even a faint one
    failure: str = ""

    @property
    def verdict(self) -> str:
        return min((s.verdict for s in self.sightings), key=VERDICTS.index, default=FAILED if self.failure else EMPTY)

    def joined(self, other: "Capture") -> "Capture":
        """With more frames of the same video."""
        sightings = [*self.sightings, *other.sightings]
        frames = sorted([*self.frames, *other.frames])
        return Capture(self.item, sightings, frames, self.may_show_people or other.may_show_people)

    def tallies(self) -> list[Tally]:
        """One for each label. The first has the verdict."""
        by_label = collections.defaultdict(list)
        for sighting in sorted(self.sightings, key=lambda s: (VERDICTS.index(s.verdict), -s.score)):
            by_label[sighting.label].append(sighting)
        return [Tally(seen[0], max(collections.Counter(s.frame for s in seen).values())) for seen in by_label.values()]


def of_frame(item: Item, found: Detections, size: Size, may_show_people: bool) -> Capture:
    sightings = [*_of_classes(item, found, size)]
    named = {sighting.verdict for sighting in sightings}
    sightings += [Sighting(UNKNOWN, *box, item.frame) for box in _boxes(found.unknown, size)]
    for name, score, box in _boxes(found.flagged, size):
        if name not in named:  # or else a class such as "human" has counted them
            sightings.append(Sighting(name, name, score, box, item.frame, is_flag=True))
    return Capture(item, sightings, [] if item.frame is None else [item.frame], may_show_people)


@functools.cache
def verdict_of(name: str) -> str:
    """Of a class."""
    if vocabulary.means_person(name):
        return PERSON
    return VEHICLE if vocabulary.means_vehicle(name) else OBJECT


def seconds_of(time: str) -> float:
    """A time with no zone is taken as it stands, so this machine's summer time plays no part."""
    moment = datetime.datetime.fromisoformat(time)
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _YEAR_ONE).total_seconds()


def order(item: Item) -> str:
    """A key that sorts by camera, then by time, with the undated files last."""
    time = f"{seconds_of(item.time):016.3f}" if item.time else "undated"
    return "\0".join([item.camera, time, item.route, item.place])


def _of_classes(item: Item, found: Detections, size: Size) -> Iterator[Sighting]:
    tags = {fold(tag): tag for tag in item.tags or ()} if item.drawn is None else {}
    for name, score, box in _boxes(found, size):
        is_answered = item.drawn is not None or fold(name) in tags
        yield Sighting(verdict_of(name), name, ANSWERED_SCORE if is_answered else score, box, item.frame, is_answered)

    boxed = {*map(fold, found.names)}
    spellings = {fold(name): name for name in found.classes} if tags else {}
    for name in (spellings.get(key, tag) for key, tag in tags.items() if key not in boxed):
        yield Sighting(verdict_of(name), name, ANSWERED_SCORE, None, item.frame, is_answered=True)


def _boxes(found: Detections, size: Size) -> Iterator[tuple[str, float, list[float]]]:
    corners = np.clip(found.xyxy.astype(float) / np.tile(size[::-1], 2), 0, 1).round(5)
    for name, score, (x1, y1, x2, y2) in zip(found.names, found.scores.tolist(), corners.tolist(), strict=True):
        yield name, round(score, 6), [x1, y1, round(x2 - x1, 5), round(y2 - y1, 5)]
