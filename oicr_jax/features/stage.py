"""What all frozen features share: a cache, and the pass that fills it."""

import abc
import itertools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.sharing import fill_together
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.views import Frame, Source

_FILE_OVERHEAD = 4096  # the headers, and the unused end of a disk block
_ENTRIES_PER_EXCHANGE = 16  # for each host; every host holds them all for a moment


class FrozenFeatures(Source):
    """Only a plain view goes through the backbone. A mirrored one reuses its features, left and right swapped."""

    is_cached = True
    entry_name: str  # of the array in a cache entry

    def __init__(self, cell: int) -> None:
        super().__init__(cell)
        self._cache = ArrayCache("features")

    @abc.abstractmethod
    def compute(self, image: np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None) -> np.ndarray:
        """The result must depend on this photo alone, its rounding too."""

    @abc.abstractmethod
    def key(self, example: Example, proposals: np.ndarray, frame: Frame) -> str:
        """A hash of all that `compute` depends on."""

    @abc.abstractmethod
    def size(self, proposals: np.ndarray, frame: Frame) -> int:
        """The bytes of what `compute` gives."""

    def load(
        self, photo: Example | np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None = None
    ) -> np.ndarray:
        frame = frame._replace(flipped=False)
        if isinstance(photo, np.ndarray):
            return self.compute(photo, proposals, frame, device)

        key = self.key(photo, proposals, frame)
        return self._cached(key, lambda: photos.read_photo(photo.photo, max(frame.size)), proposals, frame, device)

    def load_query(
        self, query: Query, proposals: np.ndarray, frame: Frame, device: jax.Device | None = None
    ) -> np.ndarray:
        pixels = query.picture.pixels
        if query.example is None:
            return self.load(pixels, proposals, frame, device)

        key = self.key(query.example, proposals, frame)
        if not self._is_as_training_reads(query.picture, frame):
            key = digest(key, pixels.shape)
        return self._cached(key, lambda: pixels, proposals, frame, device)

    def _is_as_training_reads(self, picture: Picture, frame: Frame) -> bool:
        """Training may decode a large photo at another size."""
        return max(picture.size) < 2 * max(frame.size)

    def _cached(
        self, key: str, read: Callable[[], np.ndarray], proposals: np.ndarray, frame: Frame, device: jax.Device | None
    ) -> np.ndarray:
        if (entry := self._cache.get(key)) is None:
            entry = {self.entry_name: self.compute(read(), proposals, frame, device)}
            self._cache.put(key, entry)
        return entry[self.entry_name]

    def cached_sizes(self, examples: Sequence[Example], settings: ConfigDict) -> dict[str, int]:
        entries = self._entries(examples, settings).items()
        return {key: self.size(example.proposals(), frame) + _FILE_OVERHEAD for key, (example, frame) in entries}

    def prepare(self, examples: Sequence[Example], settings: ConfigDict) -> None:
        entries = self._entries(examples, settings)
        devices = jax.local_devices()
        turns = itertools.cycle(devices)

        def entry(key: str) -> dict[str, np.ndarray]:
            example, frame = entries[key]
            return {self.entry_name: self.load(example, example.proposals(), frame, next(turns))}

        # One thread more than devices, so that a photo is being read while the others go through.
        fill_together(self._cache, [*entries], entry, "Features", len(devices) + 1, _ENTRIES_PER_EXCHANGE)

    def _entries(self, examples: Sequence[Example], settings: ConfigDict) -> dict[str, tuple[Example, Frame]]:
        entries: dict[str, tuple[Example, Frame]] = {}
        for example in examples:
            proposals = example.proposals()
            for frame in self.frames((example.height, example.width), settings):
                entries.setdefault(self.key(example, proposals, frame), (example, frame))
        return entries
