"""Small objects in large photos: detects in overlapping tiles as well as in the whole photo.

A detector often notices a small object in a tile, but boxes it badly. So each likely object then gets a close-up: a
window that it fills about as an object fills an ordinary photo.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Int

from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data import photos
from oicr_jax.data.example import PhotoFile
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.shapes import Size
from oicr_jax.inference import seams
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.predictor import Found, Job, Predictor, Read

SMALLEST_TILE = 64
_OVERLAP = 0.25  # the least that neighbours share, as a share of a tile's side
_CLOSE_UP_SCORE = 0.4  # a box gets a close-up if it scores this share of the default threshold
_CLOSE_UP_SIZE = 1.6  # a close-up's side, over its box's longer side
_SMALLEST_CLOSE_UP = 0.3  # as a share of a tile's side
_LARGEST_CLOSE_UP = 0.75  # likewise; a larger one would show little more than the tile did
_CLOSE_UPS_PER_TILE = 2  # at most, which keeps the time linear in the tiles
_SUGGESTED_TILE = 1024
_LARGE_PHOTO_SIDE = 3000  # a detector shrinks such a photo about four times or more


class Tiled(Predictor):
    """Wraps any predictor. A query's proposals serve the whole photo; in a tile the predictor finds its own."""

    def __init__(self, predictor: Predictor, tile: int) -> None:
        if not hasattr(tile, "__index__") or tile < SMALLEST_TILE:
            raise InputError(
                f"--tile is {tile!r}. Pass a tile's side in the photo's pixels: a whole number from {SMALLEST_TILE} "
                f"up, such as {_SUGGESTED_TILE}."
            )

        super().__init__(predictor.members)
        self.predictor = predictor
        self.tile = int(tile)
        self.box_source = predictor.box_source
        self.advice = predictor.advice
        self.has_names_head = predictor.has_names_head
        self.flags_people = predictor.flags_people
        self.boxed_photos = predictor.boxed_photos
        self.settings = [predictor.settings, {"tile": self.tile}]

    def read(self, photo: PhotoFile) -> Picture:
        """A JPEG is decoded only so large that each tile has the pixels that the predictor wants."""
        wanted = self.predictor.reads_at
        if wanted is None or wanted >= self.tile:
            return Picture.read(photo)

        side = photos.longest_side(photo)
        return Picture.read(photo, max(math.ceil(side * wanted / self.tile), wanted))

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        """The tiles are dealt out to all devices. Only a few of them are cut out at a time."""
        height, width = query.picture.size
        if max(height, width) <= self.tile:
            return self.predictor.detect(query, device, with_heads)

        photo = np.array([0, 0, width - 1, height - 1])
        tiles = windows(query.picture.size, self.tile)
        merged = {
            head: seams.View(photo, seams.merge(whole, in_tiles, _overlap(self.tile)))
            for head, (whole, *in_tiles) in self._look(query, [photo, *tiles], with_heads).items()
        }

        lowest_score = _CLOSE_UP_SCORE * self.config.test.score_threshold
        wanted = _close_ups(merged[FINAL], self.tile, lowest_score, most=_CLOSE_UPS_PER_TILE * len(tiles))
        close_ups = self._look(query, wanted, with_heads)
        return {head: seams.replace(view, close_ups.get(head, [])) for head, view in merged.items()}

    def detect_all(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Query | None]], with_heads: bool = False
    ) -> Iterator[tuple[Read, Found | None]]:
        """One photo at a time, as its tiles keep every core busy and large photos fill the memory."""
        for kept, query in parallel_map(read, jobs, workers=1):
            yield kept, query and self.detect(query, with_heads=with_heads)

    def cache_traces(self) -> None:
        self.predictor.cache_traces()

    def _look(self, query: Query, places: Sequence[np.ndarray], with_heads: bool) -> dict[str, list[seams.View]]:
        """Each head's detections in each window."""

        def ask(window: np.ndarray) -> tuple[np.ndarray, Query]:
            part = _crop(query.picture, window)
            return window, query if part.size == query.picture.size else Query(part)

        views = collections.defaultdict(list)
        for window, found in self.predictor.detect_all(places, ask, with_heads):
            for head, detections in (found or {}).items():
                views[head].append(seams.View(window, _moved(detections, window)))
        return views


def tiled(predictor: Predictor, tile: int | None) -> Predictor:
    return predictor if tile is None else Tiled(predictor, tile)


def hint(size: Size) -> str:
    """What to tell someone who detects in a photo of this size without tiles, or "" if tiles would add little."""
    height, width = size
    if max(size) < _LARGE_PHOTO_SIDE:
        return ""
    return (
        f"A photo of {width} x {height} pixels is shrunk a great deal for the detector, which can then miss small "
        f"objects. If yours are small, pass --tile {_SUGGESTED_TILE}; it takes at least "
        f"{len(windows(size, _SUGGESTED_TILE)) + 1} times as long."
    )


def windows(size: Size, tile: int) -> Int[np.ndarray, "N 4"]:
    """The fewest tiles that cover a photo, evenly spread, as boxes. They all have one size."""
    height, width = size
    spans = itertools.product(_spans(height, tile), _spans(width, tile))
    return np.array([(left, top, right, bottom) for (top, bottom), (left, right) in spans])


def _close_ups(merged: seams.View, tile: int, lowest_score: float, most: int) -> list[np.ndarray]:
    """Windows around the best boxes. One serves all the boxes that it shows well."""
    photo_sides = merged.window[2:] + 1
    chosen: list[np.ndarray] = []
    for box in merged.found.boxes[merged.found.scores >= lowest_score]:
        if len(chosen) == most:
            break

        side = max(_CLOSE_UP_SIZE * (box[2:] - box[:2] + 1).max(), _SMALLEST_CLOSE_UP * tile)
        if side > _LARGEST_CLOSE_UP * tile or seams.shows(np.reshape(chosen, (-1, 4)), box, merged.window).any():
            continue

        sides = np.minimum(round(side), photo_sides)
        start = np.clip((box[:2] + box[2:] + 1 - sides) / 2, 0, photo_sides - sides).astype(int)
        chosen.append(np.concatenate([start, start + sides - 1]))
    return chosen


def _spans(length: int, tile: int) -> list[tuple[int, int]]:
    side = min(tile, length)
    steps = math.ceil((length - side) / (tile - _overlap(tile)))
    starts = [step * (length - side) // max(steps, 1) for step in range(steps + 1)]
    return [(start, start + side - 1) for start in starts]


def _overlap(tile: int) -> int:
    return round(_OVERLAP * tile)


def _crop(picture: Picture, window: Int[np.ndarray, "4"]) -> Picture:
    left, top, right, bottom = window.tolist()
    height, width = picture.size
    rows = _reduced(top, bottom, picture.pixels.shape[0] / height)
    columns = _reduced(left, right, picture.pixels.shape[1] / width)
    return Picture(np.ascontiguousarray(picture.pixels[rows, columns]), (bottom - top + 1, right - left + 1))


def _reduced(first: int, last: int, scale: float) -> slice:
    """Where a span of the photo lies in a smaller copy of it."""
    start = int(first * scale)
    return slice(start, start + max(round((last - first + 1) * scale), 1))


def _moved(found: Detections, window: Int[np.ndarray, "4"]) -> Detections:
    """From a tile's pixels to the photo's."""
    return dataclasses.replace(found, boxes=found.boxes + np.tile(window[:2], 2).astype(np.float32))
