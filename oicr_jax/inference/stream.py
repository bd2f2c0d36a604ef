"""Detections for many new photos, in order. Reading, the devices and the caller's own work overlap."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from oicr_jax.base.parallel import core_count, parallel_map
from oicr_jax.data import photos
from oicr_jax.data.proposals.search import search_proposals
from oicr_jax.data.proposals.selection import select
from oicr_jax.data.shapes import Size
from oicr_jax.inference.batched import BatchedDetector
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.ensemble import Ensemble

Job = TypeVar("Job")
Read = TypeVar("Read")

_BATCHES_PER_WINDOW = 4  # on an accelerator, where photos of one length must find one another


class Picture(NamedTuple):
    pixels: np.ndarray
    size: Size  # of the photo, which `pixels` may be a smaller copy of

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Picture":
        return cls(pixels, (pixels.shape[0], pixels.shape[1]))


class Stream:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.batched, self._devices = ensemble, ensemble.batched, jax.local_devices()

    def read(self, path: Path) -> Picture:
        """Where that serves, a large JPEG is decoded at a reduced size, of at least twice the detector's."""
        test = self.ensemble.config.test
        is_reduced = self.batched and test.scale_side == "longest"
        return Picture(*photos.read_reduced(path, 2 * test.scales[0] if is_reduced else None))

    def __call__(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Picture | None]]
    ) -> Iterator[tuple[Read, Detections | None]]:
        """`read` runs on threads. What it gives beside a picture comes back beside all that picture's detections."""
        if self.batched:
            return self._in_batches(self.batched, jobs, read)

        def detect(pair: tuple[Job, jax.Device]) -> tuple[Read, Detections | None]:
            kept, picture = read(pair[0])
            return kept, picture and detect_in(self.ensemble, picture.pixels, device=pair[1])

        turns = zip(jobs, itertools.cycle(self._devices))
        return parallel_map(detect, turns, min(core_count(), 4 * len(self._devices)))

    def _in_batches(
        self, detector: BatchedDetector, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Picture | None]]
    ) -> Iterator[tuple[Read, Detections | None]]:
        def prepare(job: Job) -> tuple[Read, Any]:
            kept, picture = read(job)
            return kept, picture and detector.prepare(*picture)

        def results(window: list[tuple[Read, Any]], finish: Callable[[], list[Detections]]) -> Iterator[Any]:
            found = iter(finish())
            return ((kept, prepared and next(found)) for kept, prepared in window)

        ready, queued = parallel_map(prepare, jobs), collections.deque[Any]()
        count = len(self._devices) * (1 if detector.batch_size == 1 else detector.batch_size * _BATCHES_PER_WINDOW)
        while window := [*itertools.islice(ready, count)]:
            queued.append((window, detector.start([prepared for _, prepared in window if prepared])))
            if len(queued) > 1:  # the devices have the next window before the host waits for this one
                yield from results(*queued.popleft())
        if queued:
            yield from results(*queued.popleft())


def detect_in(
    ensemble: Ensemble, image: np.ndarray, proposals: np.ndarray | None = None, device: jax.Device | None = None
) -> Detections:
    """All detections in an RGB image, whatever their score."""
    settings, boxes = ensemble.config.proposals, np.zeros((0, 4), np.float32)
    if proposals is not None:
        boxes = select(np.reshape(proposals, (-1, 4)), image.shape[0], image.shape[1], settings)
    elif settings.method == "search":
        boxes = search_proposals(image, settings)
    return ensemble.detect(image, boxes, device, with_heads=False)[FINAL]
