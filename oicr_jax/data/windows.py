"""Parts of a photo, as pictures and as examples of their own. A window is a box in whole pixels of the photo."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from jaxtyping import Float, Int

from oicr_jax.base.cache import digest
from oicr_jax.data.example import Example, PhotoFile
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.shapes import Size

Window = Int[np.ndarray, "4"]

_NO_PROPOSALS = np.zeros((0, 4), np.float32)


@dataclass(frozen=True)
class Cutout:
    """A window of a photo as a file, for what reads an example's photo."""

    photo: PhotoFile
    window: tuple[int, ...]
    decoded_at: int  # the longer side of the whole photo

    def read_bytes(self) -> bytes:
        part = _cropped(Picture.read(self.photo, self.decoded_at), np.array(self.window))
        return cv2.imencode(".bmp", cv2.cvtColor(part.pixels, cv2.COLOR_RGB2BGR))[1].tobytes()

    def __str__(self) -> str:
        return str(self.photo)


def around(box: Float[np.ndarray, "4"], side: float, size: Size) -> Window:
    """A square with the box in its middle, as far as a photo of that `size` allows."""
    photo_sides = np.array(size[::-1])
    sides = np.minimum(max(round(side), 1), photo_sides)
    start = np.clip((box[:2] + box[2:] + 1 - sides) / 2, 0, photo_sides - sides).astype(int)
    return np.concatenate([start, start + sides - 1])


def sharp_enough(picture: Picture, side: float, wanted: int | None) -> Picture:
    """With a JPEG decoded again, if need be, so large that a window of that `side` has the `wanted` pixels."""
    needed = math.ceil(max(picture.size) * min(wanted / side, 1)) if wanted else max(picture.size)
    if picture.file is None or max(picture.pixels.shape[:2]) >= needed:
        return picture
    return Picture.read(picture.file, needed)


def part_of(query: Query, window: Window) -> Query:
    """Where the photo is a dataset's, so is the part, and what is computed from it goes through the caches too."""
    part = _cropped(query.picture, window)
    if query.example is None:
        return Query(part)

    example = query.example
    side = max(query.picture.size)
    reduction = round(side / max(query.picture.pixels.shape[:2]))
    cutout = Cutout(example.photo, tuple(window.tolist()), decoded_at=side // reduction)

    height, width = part.size
    key = digest(example.digest, cutout.window, cutout.decoded_at)
    own = Example(example.id, cutout, height=height, width=width, digest=key, proposals=_NO_PROPOSALS.view)
    return Query(part, example=own)


def _cropped(picture: Picture, window: Window) -> Picture:
    left, top, right, bottom = window.tolist()
    height, width = picture.size
    rows = _reduced(top, bottom, picture.pixels.shape[0] / height)
    columns = _reduced(left, right, picture.pixels.shape[1] / width)
    return Picture(np.ascontiguousarray(picture.pixels[rows, columns]), (bottom - top + 1, right - left + 1))


def _reduced(first: int, last: int, scale: float) -> slice:
    """Where a span of the photo lies in a smaller copy of it."""
    start = int(first * scale)
    return slice(start, start + max(round((last - first + 1) * scale), 1))
