"""Finds the frames that a camera took in one burst. They are so alike that they count as one photo."""

import datetime
import itertools
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float

from oicr_jax.base.parallel import parallel_map
from oicr_jax.data import cards, photos
from oicr_jax.data.example import Example

_LONGEST_PAUSE = datetime.timedelta(minutes=1)
_LONGEST_BURST = 100  # frames. More are a film or a clock that stands still, and then each stands alone
_THUMBNAIL_SIDE = 16
_LEAST_CORRELATION = 0.7


class _Frame(NamedTuple):
    """They sort in the order in which a camera took them."""

    folder: PurePath
    time: str
    name: tuple[int, str]  # after its length, so that 9.jpg comes before 10.jpg
    example: int
    tags: tuple[int, ...]
    thumbnail: Float[np.ndarray, "pixels"] | None  # for a photo with no time

    def is_followed_by(self, other: "_Frame") -> bool:
        if self.folder != other.folder:
            return False
        if self.time and other.time:
            start, end = map(datetime.datetime.fromisoformat, (self.time, other.time))
            return end - start <= _LONGEST_PAUSE
        if self.thumbnail is None or other.thumbnail is None:
            return False
        return self.tags == other.tags and float(self.thumbnail @ other.thumbnail) > _LEAST_CORRELATION


def bursts(examples: Sequence[Example]) -> list[list[int]]:
    """For each photo, the indices of its burst's frames, among them its own.

    A burst is of one folder, and has no pause of over a minute. Photos with no time must follow one another by name,
    have the same tags, and look alike.
    """
    frames = sorted(parallel_map(lambda index: _frame(examples[index], index), range(len(examples))))
    runs = [[frame.example] for frame in frames[:1]]
    for before, frame in itertools.pairwise(frames):
        if not before.is_followed_by(frame):
            runs.append([])
        runs[-1].append(frame.example)

    by_index = {index: run if len(run) <= _LONGEST_BURST else [index] for run in runs for index in run}
    return [by_index[index] for index in range(len(examples))]


def _frame(example: Example, index: int) -> _Frame:
    path = PurePath(str(example.photo))
    time = cards.time_taken(example.photo) if isinstance(example.photo, Path) else ""
    thumbnail = None if time else _thumbnail(example)
    return _Frame(path.parent, time, (len(path.name), path.name), index, example.tags, thumbnail)


def _thumbnail(example: Example) -> Float[np.ndarray, "pixels"]:
    """Grey, with a mean of 0 and a length of 1, so that the product of two is their correlation."""
    grey = cv2.cvtColor(photos.read_photo(example.photo, 4 * _THUMBNAIL_SIDE), cv2.COLOR_RGB2GRAY)
    small = photos.resize(grey, _THUMBNAIL_SIDE, _THUMBNAIL_SIDE).astype(np.float32).ravel()
    centred = small - small.mean()
    return centred / max(np.linalg.norm(centred), 1)
