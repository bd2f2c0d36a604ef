"""Events: an animal that stays in front of a camera is counted once, however many photos it sets off."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator

from oicr_jax.inference.detections import UNKNOWN
from oicr_jax.labelling.captures import PERSON, Capture, Sighting, seconds_of

DEFAULT_GAP = 30.0  # minutes


@dataclasses.dataclass
class Record:
    """One class in one event."""

    capture: Capture  # in which it is seen best
    best: Sighting
    count: int = 0  # the most in one frame
    photos: int = 0  # that show it; a video is one
    start: str = ""  # of the event, or "" if its photo has no time
    end: str = ""
    has_people: bool = False  # whether the event has

    @property
    def may_show_people(self) -> bool:
        """A person may have been missed in the best photo, and found in the next."""
        return self.capture.may_show_people or self.has_people

    def needs_look(self, threshold: float) -> bool:
        """Whether nobody has said what it is, and it is unknown or has no score well above the threshold."""
        sure = threshold + min(threshold, 1 - threshold) / 2
        return not self.best.is_answered and (self.best.verdict == UNKNOWN or self.best.score < sure)


def records(captures: Iterable[Capture], gap: float) -> Iterator[Record]:
    """`captures` are sorted by camera and time. Empty ones play no part, or a windy day would be one event."""
    numbered = _numbered((capture for capture in captures if capture.sightings), gap)
    for _, event in itertools.groupby(numbered, lambda pair: pair[0]):
        yield from _records(capture for _, capture in event)


def _numbered(captures: Iterable[Capture], gap: float) -> Iterator[tuple[int, Capture]]:
    """Each with the number of its event. One that has no time is an event of its own."""
    number = 0
    camera = None
    last = math.nan
    for capture in captures:
        now = seconds_of(capture.item.time) if capture.item.time else math.nan
        goes_on = capture.item.camera == camera and now - last < 60 * gap
        number += not goes_on
        yield number, capture
        camera = capture.item.camera
        last = now


def _records(captures: Iterable[Capture]) -> Iterator[Record]:
    by_label: dict[str, Record] = {}
    start = end = ""
    for capture in captures:
        end = capture.item.time or ""
        start = start or end
        for best, most in capture.tallies():
            record = by_label.setdefault(best.label, Record(capture, best))
            record.count = max(record.count, most)
            record.photos += 1
            if (best.is_answered, best.score) > (record.best.is_answered, record.best.score):
                record.capture = capture
                record.best = best

    verdicts = {record.best.verdict for record in by_label.values()}
    named = {record.best.verdict for record in by_label.values() if not record.best.is_flag}
    for _, record in sorted(by_label.items()):
        if not (record.best.is_flag and record.best.verdict in named):
            yield dataclasses.replace(record, start=start, end=end, has_people=PERSON in verdicts)
