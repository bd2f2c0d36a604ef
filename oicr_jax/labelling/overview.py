"""A season in a few figures, for the closing summary and the report."""

import collections
import heapq
import itertools
from collections.abc import Iterator

from oicr_jax.base import console
from oicr_jax.data.cards import clock_time
from oicr_jax.inference.detections import UNKNOWN
from oicr_jax.labelling.captures import VERDICTS
from oicr_jax.labelling.events import Record
from oicr_jax.labelling.exports.prediction import Season

_MOST_DOUBTFUL = 12


class Overview:
    """A class's events are counted by its records, so an event with two classes counts for each."""

    def __init__(self, season: Season) -> None:
        self.verdicts = dict.fromkeys(VERDICTS, 0)  # of photos and videos
        self.files_by_camera: collections.Counter[str] = collections.Counter()
        self.undated = 0
        self.unset_clocks: list[str] = []  # the cameras whose first photo has the date that a new clock starts from
        for camera, captures in itertools.groupby(season.captures, lambda capture: capture.item.camera):
            for index, capture in enumerate(captures):
                self.verdicts[capture.verdict] += 1
                self.files_by_camera[camera] += 1
                self.undated += not capture.item.time
                if index == 0 and "-01-01 " in (capture.item.time or ""):
                    self.unset_clocks.append(camera)

        self.events: collections.Counter[str] = collections.Counter()  # by class, as are the next three
        self.doubts: collections.Counter[str] = collections.Counter()
        self.by_camera: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
        self.by_hour: dict[str, list[int]] = collections.defaultdict(lambda: [0] * 24)
        for record in season.records:
            self._count(record, season.threshold)

        doubtful = (record for record in season.records if record.needs_look(season.threshold))
        self.most_doubtful = heapq.nsmallest(_MOST_DOUBTFUL, doubtful, key=_sureness)

    @property
    def headline(self) -> str:
        kinds = ", ".join(f"{count:,} {verdict}" for verdict, count in self.verdicts.items() if count)
        return f"Verdicts on {self.files_by_camera.total():,} photos and videos: {kinds}."

    def caveats(self) -> Iterator[str]:
        if self.undated:
            yield f"{self.undated:,} files have no time, so each that shows something is an event of its own."
        if self.unset_clocks:
            yield f"{console.some(self.unset_clocks)}: the first photo is of 1 January. Was the clock ever set?"

    def _count(self, record: Record, threshold: float) -> None:
        label = record.best.label
        self.events[label] += 1
        self.doubts[label] += record.needs_look(threshold)
        self.by_camera[label][record.capture.item.camera] += 1
        if record.start:
            self.by_hour[label][int(clock_time(record.start)[11:13])] += 1


def _sureness(record: Record) -> tuple[bool, float]:
    """The more surely an unknown object is there, the more it is worth a look. Those with no crop come last."""
    return record.may_show_people, -record.best.score if record.best.verdict == UNKNOWN else record.best.score
