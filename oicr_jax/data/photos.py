"""Photos as people have them, decoded to upright 8-bit RGB."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, UInt8
from PIL import ExifTags, Image, ImageFile

from oicr_jax.base import files, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.data import decoding
from oicr_jax.data.example import PhotoFile

SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".bmp", ".tif", ".tiff", ".gif", ".jfif", ".heic", ".heif", ".avif")
PHOTO_NAME = rf"\.(?i:{'|'.join(suffix[1:] for suffix in SUFFIXES)})"  # a pattern for the end of one
_REDUCED_DECODING = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
    1: cv2.IMREAD_COLOR,
}
_ROWS_PER_STRIP = 256
# Plain words count only in the system's own capitals, since "recycled" and "trash" are classes in some data.
_SYSTEMS_OWN = re.compile(
    r"(?i:[$#@]recycle(\.?bin)?|system volume information|found\.\d{3}|lost\+found|lost\.dir|network trash folder"
    r"|[#@~](recently-)?snapshot|@eadir|@__thumb|__macosx|.*\.lrdata|thumbs\.db|desktop\.ini)|RECYCLER"
)
# EXIF orientation -> whether to transpose, then mirror left-right, then mirror top-bottom.
_ORIENTATIONS = {2: (0, 1, 0), 3: (0, 1, 1), 4: (0, 0, 1), 5: (1, 0, 0), 6: (1, 1, 0), 7: (1, 1, 1), 8: (1, 0, 1)}


class PhotoInfo(NamedTuple):
    height: int  # as shown
    width: int
    orientation: int
    digest: str


def read_bytes(photo: PhotoFile) -> bytes:
    return files.read_limited(photo, limits.PHOTO_BYTES) if isinstance(photo, Path) else photo.read_bytes()


def inspect_photo(photo: PhotoFile) -> PhotoInfo:
    """Checks that the whole photo decodes, which for a JPEG is quick at an eighth of its size."""
    with _opened(photo) as (content, image):
        orientation, (width, height) = orientation_of(image), image.size
        image.draft(None, (1, 1))
        image.load()
        decoding.check_ending(content, image)
    if _ORIENTATIONS.get(orientation, (0,))[0]:
        height, width = width, height
    # Caches go by the digest, and must not serve what was computed from a plain decoder's pixels.
    digest = hashlib.sha256(content + image.info.get("altered", b""))
    return PhotoInfo(height, width, orientation, digest.hexdigest())


def longest_side(photo: PhotoFile) -> int:
    """From the photo's header."""
    with _opened(photo) as (_, image):
        return max(image.size)


def read_photo(photo: PhotoFile, longest_side: int | None = None) -> UInt8[np.ndarray, "H W 3"]:
    """The photo's pixels. With `longest_side`, a large JPEG may come smaller, though never below that."""
    return read_reduced(photo, longest_side)[0]


def read_reduced(photo: PhotoFile, longest_side: int | None) -> tuple[UInt8[np.ndarray, "H W 3"], tuple[int, int]]:
    """What `read_photo` gives, and the height and width of the photo itself."""
    with _opened(photo) as (content, image):
        orientation = orientation_of(image)
        pixels = None
        size = None
        if decoding.is_jpeg(image) and image.mode in ("RGB", "L") and not image.info.get("altered"):
            spare = max(image.size) // longest_side if longest_side else 1
            mode = next(mode for factor, mode in _REDUCED_DECODING.items() if factor <= max(spare, 1))
            pixels = cv2.imdecode(np.frombuffer(content, np.uint8), mode | cv2.IMREAD_IGNORE_ORIENTATION)
            size = (image.height, image.width)
        pixels = _unusual_pixels(image) if pixels is None else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)
        decoding.check_ending(content, image, pixels if size else None)
    transpose, mirror, flip = _ORIENTATIONS.get(orientation, (0, 0, 0))
    height, width = size or pixels.shape[:2]
    pixels = cv2.transpose(pixels) if transpose else pixels
    upright = np.ascontiguousarray(pixels[:: -1 if flip else 1, :: -1 if mirror else 1])
    return upright, (width, height) if transpose else (height, width)


def upright_boxes(boxes: Float[np.ndarray, "N 4"], info: PhotoInfo) -> Float[np.ndarray, "N 4"]:
    """Turns boxes that were drawn on the stored pixels, by a tool that ignores EXIF, with the photo."""
    transpose, mirror, flip = _ORIENTATIONS.get(info.orientation, (0, 0, 0))
    boxes = boxes[:, [1, 0, 3, 2]] if transpose else boxes.copy()
    if mirror:
        boxes[:, [0, 2]] = info.width - 1 - boxes[:, [2, 0]]
    if flip:
        boxes[:, [1, 3]] = info.height - 1 - boxes[:, [3, 1]]
    return boxes


def resize(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Bilinear, as the paper's code; by area where a photo shrinks so much that bilinear would alias."""
    method = cv2.INTER_AREA if image.shape[0] * image.shape[1] > 2 * height * width else cv2.INTER_LINEAR
    return cv2.resize(image, (width, height), interpolation=method)


def is_hidden(name: str) -> bool:
    """Whether a file or folder is an operating system's rather than the user's."""
    return name.startswith(".") or bool(_SYSTEMS_OWN.fullmatch(name))


def files_under(folder: Path) -> list[Path]:
    return [*walk_files(folder)]


def walk_files(folder: Path) -> Iterator[Path]:
    """The user's files at any depth, sorted. Links to folders are followed, each folder once."""
    seen = set()

    def walk(parent: Path) -> Iterator[Path]:
        if (real := os.path.realpath(parent)) in seen:
            return
        seen.add(real)
        _, folders, names = next(os.walk(parent), ("", [], []))  # nothing, if it cannot be listed
        are_folders = {*folders}
        for name in sorted(name for name in (*folders, *names) if not is_hidden(name)):
            yield from walk(parent / name) if name in are_folders else [parent / name]

    return walk(folder)


def is_photo(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


@contextlib.contextmanager
def header_of(path: Path) -> Iterator[ImageFile.ImageFile]:
    """The photo's metadata, without reading all of its file."""
    files.check_file(path, limits.PHOTO_BYTES)
    with _as_photo(path), Image.open(path, formats=decoding.FORMATS) as image:
        decoding.check_size(*image.size, decodes_whole=False)
        yield image


@contextlib.contextmanager
def _opened(photo: PhotoFile) -> Iterator[tuple[bytes, Image.Image]]:
    content = read_bytes(photo)
    with _as_photo(photo):
        yield content, decoding.open_image(content)


@contextlib.contextmanager
def _as_photo(photo: PhotoFile) -> Iterator[None]:
    with reading(photo, "a photo", "Save it again as a JPEG or PNG, or remove it."):
        try:
            yield
        except decoding.TooLargeError as error:
            raise InputError(f"{photo}: {error}. Scale it down.") from None
        except (MemoryError, cv2.error) as error:
            if isinstance(error, cv2.error) and error.code != cv2.Error.StsNoMem:
                raise
            raise InputError(f"{photo}: its pixels are over the limit of what fits in memory. Scale it down.") from None


def orientation_of(image: Image.Image) -> int:
    if image.format == "TIFF":  # Pillow turns those that it decodes
        return 1
    orientation = image.getexif().get(ExifTags.Base.Orientation)
    return orientation if orientation in _ORIENTATIONS else 1


def _unusual_pixels(image: Image.Image) -> np.ndarray:
    """CMYK, palettes and transparency, which is shown on white."""
    image.load()  # which may turn it
    pixels = np.empty((image.height, image.width, 3), np.uint8)

    # Converting makes several copies, so it is done a strip at a time.
    for top in range(0, image.height, _ROWS_PER_STRIP):
        strip = image.crop((0, top, image.width, min(top + _ROWS_PER_STRIP, image.height)))
        if image.has_transparency_data:
            strip = Image.alpha_composite(Image.new("RGBA", strip.size, "white"), strip.convert("RGBA"))
        pixels[top : top + strip.height] = np.asarray(strip.convert("RGB"))
    return pixels
