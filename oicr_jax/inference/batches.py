"""Maps a pure function of one photo over batches. Reading, the devices and the caller's own work overlap."""

import abc
import collections
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from oicr_jax.base.parallel import core_count, parallel_map
from oicr_jax.base.runtime import compiler_options
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten
from oicr_jax.data.picture import Query
from oicr_jax.data.shapes import coarse_rows
from oicr_jax.data.views import pad_rows
from oicr_jax.inference.predictor import Found, Job, Predictor, Read
from oicr_jax.inference.traces import traced_once
from oicr_jax.models.weights import Weights
from oicr_jax.ops.pairs import Pairs

_ACCELERATOR_BATCH = 8
_SIDE_BY_SIDE = 4  # photos on a CPU, at most
_BATCHES_PER_WINDOW = 4  # where a batch has several photos, those of one shape must find one another


class Prepared(NamedTuple):
    """One photo, ready for a device."""

    arrays: Any  # a tree of NumPy arrays
    static: Hashable = None  # what else decides the program; JSON-like


class PaddedBoxes(NamedTuple):
    boxes: Float[Any, "R 4"]
    valid: Bool[Any, "R"]

    @classmethod
    def of(cls, boxes: Float[np.ndarray, "N 4"], rows: int | None = None) -> "PaddedBoxes":
        """By default the rows are one of a few numbers, so that few programs serve all photos."""
        rows = coarse_rows(len(boxes)) if rows is None else rows
        return cls(pad_rows(boxes.astype(np.float32), rows), np.arange(rows) < len(boxes))


class BatchedPredictor(Predictor):
    """A batch is always full and its photos are of one padded shape, so no photo's result depends on another."""

    def __init__(self, checkpoint: Checkpoint, weights: Weights) -> None:
        """`weights` are those that `detect_photo` needs."""
        super().__init__([checkpoint])
        usual_size = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_BATCH
        self.batch_size = self.config.test.batch_size or usual_size
        self._devices = jax.local_devices()
        self._turns = itertools.cycle(self._devices)
        self._keeps_traces = False

        self.weights_on = functools.cache(lambda device: jax.device_put(weights, device))
        self.jit = functools.partial(jax.jit, compiler_options=compiler_options(self.config.deterministic))
        self._detect_batch = self.jit(self._detect_each, static_argnums=(2, 3))

    @abc.abstractmethod
    def prepare(self, query: Query) -> Prepared:
        """The host's part, for any thread."""

    @abc.abstractmethod
    def embed(self, batch: Any, static: Any, device: jax.Device) -> tuple[Any, Hashable]:
        """Runs the backbones on the photos that came as pixels. Gives the arrays and `static` for `detect_photo`.

        They are programs of their own, so that features from the cache and from pixels go through the same last one.
        """

    @abc.abstractmethod
    def detect_photo(self, weights: Weights, photo: Any, static: Any, with_heads: bool) -> dict[str, Pairs]:
        """A pure function of one photo's features."""

    def run_batch(self, batch: Prepared, device: jax.Device, with_heads: bool) -> dict[str, Pairs]:
        """Queues the work without waiting for it. Every array, given and returned, has a row for each photo."""
        features, static = self.embed(jax.device_put(batch.arrays, device), batch.static, device)
        return self._detect_batch(self.weights_on(device), features, static, with_heads)

    def cache_traces(self) -> None:
        self._keeps_traces = True

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        wait = self._start([self.prepare(query)], with_heads, device)
        return wait()[0]

    def detect_all(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Query | None]], with_heads: bool = False
    ) -> Iterator[tuple[Read, Found | None]]:
        def prepare(job: Job) -> tuple[Read, Prepared | None]:
            kept, query = read(job)
            return kept, query and self.prepare(query)

        ready = parallel_map(prepare, jobs)
        if self.batch_size == 1 and jax.default_backend() == "cpu":
            return self._side_by_side(ready, with_heads)
        return self._in_windows(ready, with_heads)

    def _side_by_side(
        self, ready: Iterator[tuple[Read, Prepared | None]], with_heads: bool
    ) -> Iterator[tuple[Read, Found | None]]:
        """One photo's small products leave cores idle, which another photo can use."""

        def detect(job: tuple[Read, Prepared | None]) -> tuple[Read, Found | None]:
            kept, prepared = job
            return kept, prepared and self._start([prepared], with_heads)()[0]

        return parallel_map(detect, ready, max(min(core_count(), _SIDE_BY_SIDE), len(self._devices)))

    def _in_windows(
        self, ready: Iterator[tuple[Read, Prepared | None]], with_heads: bool
    ) -> Iterator[tuple[Read, Found | None]]:
        def results(window: list[tuple[Read, Any]], wait: Callable[[], list[Found]]) -> Iterator[Any]:
            found = iter(wait())
            return ((kept, prepared and next(found)) for kept, prepared in window)

        photos_per_device = 1 if self.batch_size == 1 else self.batch_size * _BATCHES_PER_WINDOW
        queued = collections.deque[Any]()
        while window := [*itertools.islice(ready, photos_per_device * len(self._devices))]:
            wait = self._start([prepared for _, prepared in window if prepared], with_heads)
            queued.append((window, wait))
            if len(queued) > 1:  # the devices have the next window before the host waits for this one
                yield from results(*queued.popleft())
        if queued:
            yield from results(*queued.popleft())

    def _start(
        self, photos: Sequence[Prepared], with_heads: bool, device: jax.Device | None = None
    ) -> Callable[[], list[Found]]:
        """Queues the photos on the devices, and gives a function that waits for their detections."""
        queued = []
        for indices in self._batches(photos):
            filled = (indices * self.batch_size)[: self.batch_size]
            arrays = jax.tree.map(lambda *parts: np.stack(parts), *(photos[index].arrays for index in filled))
            batch = Prepared(arrays, photos[indices[0]].static)
            queued.append((indices, self.run_batch(batch, device or next(self._turns), with_heads)))

        def wait() -> list[Found]:
            found = {}
            for indices, results in queued:
                on_host = {head: jax.device_get(result) for head, result in results.items()}
                for row, index in enumerate(indices):
                    own = {head: result._make(part[row] for part in result) for head, result in on_host.items()}
                    found[index] = self.named(own)
            return [found[index] for index in range(len(photos))]

        return wait

    def _detect_each(self, weights: Weights, batch: Any, static: Hashable, with_heads: bool) -> dict[str, Pairs]:
        of_batch = for_each_photo(functools.partial(self.detect_photo, static=static, with_heads=with_heads))
        if self._keeps_traces and not with_heads:
            return traced_once(of_batch, [flatten(self.config), static])(weights, batch)
        return of_batch(weights, batch)

    def _batches(self, photos: Sequence[Prepared]) -> Iterator[list[int]]:
        alike = collections.defaultdict(list)
        for index, photo in enumerate(photos):
            leaves, tree = jax.tree.flatten(photo.arrays)
            alike[photo.static, tree, tuple(map(np.shape, leaves))].append(index)

        for indices in alike.values():
            for start in range(0, len(indices), self.batch_size):
                yield indices[start : start + self.batch_size]


def for_each_photo(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap` over all arguments but the first, the weights. A CPU is faster without a batch axis of 1."""

    def mapped(weights: Weights, *batch: Any) -> Any:
        if len(jax.tree.leaves(batch)[0]) > 1:
            return jax.vmap(functools.partial(function, weights))(*batch)

        photo = jax.tree.map(lambda x: x[0], batch)
        return jax.tree.map(lambda x: x[None], function(weights, *photo))

    return mapped
