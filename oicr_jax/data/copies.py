"""Finds the copies of photos by their content, whatever they are called.

Two frames of a camera trap can differ by less than a JPEG's own error, so nothing here goes by likeness. A copy has
the same bytes, the same pixels, or exactly the pixels that the photo gets when it is saved with the copy's settings.
"""

import hashlib
import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, JpegImagePlugin

from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data import photos
from oicr_jax.data.example import PhotoFile

# A thumbnail only spares work: a photo whose thumbnail is far from a copy's is not compared with it in full.
_THUMBNAIL_SIDE = 8
_THUMBNAIL_SOURCE_SIDE = 256
_MOST_THUMBNAIL_DIFFERENCE = 4  # the mean, in levels of 255


class _JpegSettings(NamedTuple):
    mode: str
    tables: tuple[tuple[int, ...], ...]
    subsampling: int


class _Look(NamedTuple):
    size: tuple[int, int]
    thumbnail: np.ndarray

    def resembles(self, other: "_Look") -> bool:
        return self.size == other.size and np.abs(self.thumbnail - other.thumbnail).mean() < _MOST_THUMBNAIL_DIFFERENCE


class _Copy(NamedTuple):
    digest: str
    look: _Look
    pixels_digest: str
    settings: _JpegSettings | None


def find_copies(
    originals: Sequence[PhotoFile], digests: Sequence[str], copies: Mapping[str, PhotoFile], workers: int = 0
) -> list[str | None]:
    """For each original, the digest of its copy, or None. `copies` are by their digests, as `Example` has them.

    The originals' `digests` may be left empty. An original that cannot be read has no copy.
    """
    digests = digests or [*parallel_map(_digest, originals, workers)]
    found = [digest if digest in copies else None for digest in digests]

    matched = set(found)
    unmatched = [(digest, photo) for digest, photo in copies.items() if digest not in matched]
    if not unmatched:
        return found

    described = [*parallel_map(lambda pair: _describe(*pair), unmatched, workers)]
    left = [index for index, digest in enumerate(found) if digest is None]
    by_pixels = parallel_map(lambda index: _copy_by_pixels(originals[index], described), left, workers)
    for index, digest in zip(left, by_pixels, strict=True):
        found[index] = digest
    return found


def _digest(photo: PhotoFile) -> str:
    try:
        return photos.inspect_photo(photo).digest
    except InputError:
        return ""


def _look(photo: PhotoFile) -> _Look:
    pixels, size = photos.read_reduced(photo, _THUMBNAIL_SOURCE_SIDE)
    thumbnail = cv2.resize(pixels, (_THUMBNAIL_SIDE, _THUMBNAIL_SIDE), interpolation=cv2.INTER_AREA)
    return _Look(size, thumbnail.astype(np.float32))


def _describe(digest: str, copy: PhotoFile) -> _Copy:
    return _Copy(digest, _look(copy), _pixels_digest(photos.read_photo(copy)), _jpeg_settings(copy.read_bytes()))


def _copy_by_pixels(original: PhotoFile, copies: Sequence[_Copy]) -> str | None:
    try:
        look = _look(original)
        candidates = [copy for copy in copies if look.resembles(copy.look)]
        if not candidates:
            return None
        pixels = photos.read_photo(original)
    except InputError:
        return None

    by_pixels = {copy.pixels_digest: copy.digest for copy in candidates}
    for settings in dict.fromkeys([None, *(copy.settings for copy in candidates)]):
        saved = pixels if settings is None else _saved_as_jpeg(pixels, settings)
        if digest := by_pixels.get(_pixels_digest(saved)):
            return digest
    return None


def _pixels_digest(pixels: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(pixels).data).hexdigest()


def _jpeg_settings(content: bytes) -> _JpegSettings | None:
    if not content.startswith(b"\xff\xd8"):
        return None
    image = JpegImagePlugin.JpegImageFile(io.BytesIO(content))
    tables = tuple(tuple(table) for table in image.quantization.values())
    return _JpegSettings(image.mode, tables, JpegImagePlugin.get_sampling(image))


def _saved_as_jpeg(pixels: np.ndarray, settings: _JpegSettings) -> np.ndarray:
    content = io.BytesIO()
    image = Image.fromarray(pixels).convert(settings.mode)
    image.save(content, "JPEG", qtables=[*map(list, settings.tables)], subsampling=settings.subsampling)
    return np.asarray(Image.open(content).convert("RGB"))
