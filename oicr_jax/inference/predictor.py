"""What turns a photo into detections. `evaluate`, `predict` and `Detector` all go through it."""

import abc
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import core_count, parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Example, PhotoFile
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.views import AnyArray
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.postprocess import NmsResult, NmsSettings, padded_nms
from oicr_jax.inference.program import Program

Job = TypeVar("Job")
Read = TypeVar("Read")
Found = dict[str, Detections]  # the detector's own under FINAL, and, if they are asked for, each head's

_THREADS_PER_DEVICE = 4


class Predictor(abc.ABC):
    """Only `detect` must be written."""

    reads_at: int | None = None  # a large JPEG may be decoded with a longer side of no less than this
    box_source = "Selective Search"  # where its boxes come from, for messages
    advice = ""  # what `predict` says before it starts
    settings: Any = None  # what else decides its detections, beside its members; JSON-like, for the keys of caches
    is_quick_on_training_photos = False  # as it is where training has left their features in the cache
    has_names_head = False  # whether its heads include "names", which has seen no tag, to compare the final one with
    boxed_photos = 0  # how many photos' boxes it learnt from, through --boxes

    def __init__(self, members: Sequence[Checkpoint]) -> None:
        self.members = members
        self.config = members[0].config
        self.classes = members[0].classes

    @abc.abstractmethod
    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        """All detections in one photo, whatever their score. Any thread may call it."""

    def detect_all(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Query | None]], with_heads: bool = False
    ) -> Iterator[tuple[Read, Found | None]]:
        """`read` runs on threads. What it gives beside a query comes back, in order, beside the detections."""
        devices = jax.local_devices()

        def detect(turn: tuple[Job, jax.Device]) -> tuple[Read, Found | None]:
            job, device = turn
            kept, query = read(job)
            return kept, query and self.detect(query, device, with_heads)

        threads = min(max(core_count(), len(devices) + 1), _THREADS_PER_DEVICE * len(devices))
        return parallel_map(detect, zip(jobs, itertools.cycle(devices)), threads)

    def read(self, photo: PhotoFile) -> Picture:
        """Decodes a photo at a size that serves it."""
        return Picture.read(photo, self.reads_at)

    def plan(self, examples: Sequence[Example]) -> None:  # noqa: B027
        """May choose padded shapes that suit a dataset."""

    def cache_traces(self) -> None:  # noqa: B027
        """May keep its traced programs on disk. Only the commands ask: a program may have patched the package."""

    def program(self) -> Program:
        """The detector as one pure function, where it is one."""
        raise InputError(
            f"this detector cannot be written as ONNX, as the step that finds its boxes ({self.box_source}) runs "
            "outside the network. Train one with --config photos, or leave out --format."
        )

    def named(self, results: dict[str, NmsResult]) -> Found:
        most = self.config.test.max_per_image
        return {head: result.detections(self.classes, most) for head, result in results.items()}


class Scored(NamedTuple):
    """What a detector thinks of a photo's candidate boxes."""

    scores: dict[str, Float[AnyArray, "R C"]]  # by head, and under FINAL the detector's own
    boxes: Float[AnyArray, "R C 4"] | None = None  # corrected, in the photo's pixels, where the network does that
    thresholds: Float[AnyArray, "C"] | None = None  # where each class has its own
    extras: Any = None  # what else the same predictor's `postprocess` needs


class BoxScorer(Predictor):
    """A predictor in four steps, which lets an ensemble have several score the same boxes."""

    room = 1  # multiplies the lengths of the lists of best boxes, where several sources find each object

    def load(self, query: Query, device: jax.Device | None) -> Any:
        """What the other steps need of the photo, such as its features."""
        return query

    @abc.abstractmethod
    def candidates(self, loaded: Any, device: jax.Device | None) -> Float[np.ndarray, "R 4"]:
        """The boxes to score, in the photo's pixels: the query's proposals, or else the detector's own."""

    @abc.abstractmethod
    def score(self, loaded: Any, boxes: Float[np.ndarray, "R 4"], room: int, device: jax.Device | None) -> Scored:
        """The boxes, and their `room`, may be another detector's."""

    def postprocess(self, loaded: Any, scored: Scored, device: jax.Device | None) -> NmsResult:
        """From the FINAL scores, and boxes that lie inside the photo, to the detections."""
        assert scored.boxes is not None
        return padded_nms(scored.scores[FINAL], scored.boxes, NmsSettings.of(self.config.test, self.room), device)

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        return detect_together([self], query, device, with_heads)


def detect_together(members: Sequence[BoxScorer], query: Query, device: jax.Device | None, with_heads: bool) -> Found:
    """The first member gives the candidates and takes the last steps. Every member scores, and the mean counts."""
    first = members[0]
    loaded = [member.load(query, device) for member in members]
    candidates = first.candidates(loaded[0], device)
    scored = _mean([m.score(own, candidates, first.room, device) for m, own in zip(members, loaded, strict=True)])

    height, width = query.picture.size
    boxes = np.repeat(candidates[:, None], len(first.classes), axis=1) if scored.boxes is None else scored.boxes
    boxes = np.clip(boxes, 0, np.array([width - 1, height - 1] * 2, np.float32))
    results = {FINAL: first.postprocess(loaded[0], scored._replace(boxes=boxes), device)}

    if with_heads:
        settings = NmsSettings.of(first.config.test, first.room)
        heads = [head for head in scored.scores if head != FINAL]
        results = {head: padded_nms(scored.scores[head], candidates, settings, device) for head in heads} | results
    return first.named(results)


def _mean(members: Sequence[Scored]) -> Scored:
    """The paper sums an ensemble's scores. Their mean ranks the same, and stays a probability."""
    shared_heads = [head for head in members[0].scores if all(head in member.scores for member in members)]
    scores = {head: np.mean([member.scores[head] for member in members], axis=0) for head in shared_heads}

    boxes = [member.boxes for member in members if member.boxes is not None]
    thresholds = [member.thresholds for member in members if member.thresholds is not None]
    return Scored(
        scores,
        boxes=np.mean(boxes, axis=0) if boxes else None,
        thresholds=np.mean(thresholds, axis=0) if thresholds else None,
        extras=members[0].extras,
    )
