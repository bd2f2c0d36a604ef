"""Finds the copies of photos by their content, whatever they are called.

Two frames of a camera trap can differ by less than a JPEG's own error, so nothing here goes by likeness. A copy has
the same bytes but for metadata, the same pixels, or exactly the pixels that the photo gets when it is saved with the
copy's settings.
"""

import hashlib
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, JpegImagePlugin

from oicr_jax.base import files
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data import metadata, photos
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
) -> list[tuple[str, ...]]:
    """For each original, the digests of its copies. `copies` are by their digests, as `Example` has them.

    The originals' `digests` may be left empty. An original that cannot be read has no copy.
    """

    def by_bytes(index: int) -> tuple[str, ...]:
        digest = digests[index] if digests else _digest(originals[index])
        if digest not in copies:
            digest = metadata.fingerprint(originals[index])  # which is the digest of a copy with no metadata
        return (digest,) if digest in copies else ()

    found = [*parallel_map(by_bytes, range(len(originals)), workers)]
    matched = {digest for own in found for digest in own}
    unmatched = [(digest, photo) for digest, photo in copies.items() if digest not in matched]
    if not unmatched:
        return found

    described = [*parallel_map(lambda pair: _describe(*pair), unmatched, workers)]
    left = [index for index, own in enumerate(found) if not own]
    by_pixels = parallel_map(lambda index: _copies_by_pixels(originals[index], described), left, workers)
    for index, own in zip(left, by_pixels, strict=True):
        found[index] = own
    return found


def pair_by_name(originals: Sequence[PhotoFile], copies: Sequence[PhotoFile]) -> list[int | None]:
    """For photos that all show one picture: the index of each original's own copy, if their paths tell which it is."""
    shared = np.array([[_shared_ending(original, copy) for copy in copies] for original in originals])
    is_best = (shared == shared.max(axis=0)) & (shared == shared.max(axis=1, keepdims=True)) & (shared > 0)
    is_only_best = is_best & (is_best.sum(axis=0) == 1) & (is_best.sum(axis=1, keepdims=True) == 1)
    return [int(row.argmax()) if row.any() else None for row in is_only_best]


def _shared_ending(original: PhotoFile, copy: PhotoFile) -> int:
    """How many of their last names agree: the file's, then its folders'. An upload may have prefixed the copy's."""
    ours, theirs = (Path(str(photo)).resolve().with_suffix("").parts[::-1] for photo in (original, copy))
    count = 0
    for name, other in zip(ours, theirs, strict=False):
        if other not in (name, files.safe_name(name)) and not other.endswith(f"-{name}"):
            break
        count += 1
    return count


def _digest(photo: PhotoFile) -> str:
    try:
        return photos.inspect_photo(photo).digest
    except InputError:
        return ""


def _look(photo: PhotoFile) -> _Look:
    pixels, size = photos.read_reduced(photo, _THUMBNAIL_SOURCE_SIDE)
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)  # a JPEG blurs colours far more than brightness
    thumbnail = cv2.resize(grey, (_THUMBNAIL_SIDE, _THUMBNAIL_SIDE), interpolation=cv2.INTER_AREA)
    return _Look(size, thumbnail.astype(np.float32))


def _describe(digest: str, copy: PhotoFile) -> _Copy:
    return _Copy(digest, _look(copy), _pixels_digest(photos.read_photo(copy)), _jpeg_settings(copy.read_bytes()))


def _copies_by_pixels(original: PhotoFile, copies: Sequence[_Copy]) -> tuple[str, ...]:
    try:
        look = _look(original)
        candidates = [copy for copy in copies if look.resembles(copy.look)]
        if not candidates:
            return ()
        pixels = photos.read_photo(original)
    except InputError:
        return ()

    for settings in dict.fromkeys([None, *(copy.settings for copy in candidates)]):
        saved = pixels if settings is None else _saved_as_jpeg(pixels, settings)
        digest = _pixels_digest(saved)
        if same := tuple(copy.digest for copy in candidates if copy.pixels_digest == digest):
            return same
    return ()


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
