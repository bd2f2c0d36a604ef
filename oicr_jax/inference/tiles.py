"""Small objects in large photos: detects in overlapping tiles as well as in the whole photo."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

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
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.predictor import Found, Job, Predictor, Read

SMALLEST_TILE = 64
_OVERLAP = 0.25  # the least that neighbours share, as a share of a tile's side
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

        def ask(window: np.ndarray | None) -> tuple[np.ndarray, Query]:
            if window is None:
                return np.array([0, 0, width - 1, height - 1]), query
            return window, Query(_crop(query.picture, window))

        answers = self.predictor.detect_all([None, *windows(query.picture.size, self.tile)], ask, with_heads)
        views: dict[str, list[seams.View]] = {}
        for window, found in answers:
            for head, detections in (found or {}).items():
                views.setdefault(head, []).append(seams.View(window, _moved(detections, window)))
        return {head: seams.merge(whole, tiles, _overlap(self.tile)) for head, (whole, *tiles) in views.items()}

    def detect_all(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Query | None]], with_heads: bool = False
    ) -> Iterator[tuple[Read, Found | None]]:
        """One photo at a time, as its tiles keep every core busy and large photos fill the memory."""
        for kept, query in parallel_map(read, jobs, workers=1):
            yield kept, query and self.detect(query, with_heads=with_heads)

    def cache_traces(self) -> None:
        self.predictor.cache_traces()


def tiled(predictor: Predictor, tile: int | None) -> Predictor:
    return predictor if tile is None else Tiled(predictor, tile)


def hint(size: Size) -> str:
    """What to tell someone who detects in a photo of this size without tiles, or "" if tiles would add little."""
    height, width = size
    if max(size) < _LARGE_PHOTO_SIDE:
        return ""
    return (
        f"A photo of {width} x {height} pixels is shrunk a great deal for the detector, which can then miss small "
        f"objects. If yours are small, pass --tile {_SUGGESTED_TILE}; it takes about "
        f"{len(windows(size, _SUGGESTED_TILE)) + 1} times as long."
    )


def windows(size: Size, tile: int) -> Int[np.ndarray, "N 4"]:
    """The fewest tiles that cover a photo, evenly spread, as boxes. They all have one size."""
    height, width = size
    spans = itertools.product(_spans(height, tile), _spans(width, tile))
    return np.array([(left, top, right, bottom) for (top, bottom), (left, right) in spans])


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
