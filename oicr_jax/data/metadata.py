"""What a photo holds besides its pixels: where and when it was taken, the camera's serial number, comments."""

import hashlib
import io
import re
from collections.abc import Iterator

from PIL import ExifTags, Image

from oicr_jax.base.errors import InputError, reading
from oicr_jax.data import photos
from oicr_jax.data.example import PhotoFile

_START = b"\xff\xd8"
_END = b"\xff\xd9"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # of a segment; restart markers are part of the pixels
_SCAN = 0xDA
_NOTES = (*range(0xE0, 0xF0), 0xFE)  # the segments of applications, and comments
# Those of them that say what the colours mean. The JFIF header is the one of 16 bytes, which has no thumbnail.
_ABOUT_COLOUR = re.compile(rb"(?s)\xff(\xe0\x00\x10JFIF\0|\xe2..ICC_PROFILE\0|\xee..Adobe)")
_SEGMENT_BYTES = 65_533
_SUB_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)


def stripped(content: bytes) -> bytes | None:
    """An upright JPEG with the very same pixels, and nothing else. None for a photo that would need encoding again."""
    pixels = _pixel_segments(content)
    return pixels if pixels and _orientation(content) == 1 else None


def fingerprint(photo: PhotoFile) -> str:
    """A hash that stays the same when a JPEG gets keywords or loses its metadata. It is "" for an unreadable file."""
    try:
        content = photos.read_bytes(photo)
    except InputError:
        return ""

    if pixels := _pixel_segments(content):
        orientation = _orientation(content)
        content = pixels if orientation == 1 else pixels + bytes([orientation])
    return hashlib.sha256(content).hexdigest()


def with_exif_of(photo: PhotoFile, jpeg: bytes) -> bytes:
    """Adds a photo's EXIF to a JPEG of its upright pixels, less the tags that say how the photo stores them."""
    exif = Image.Exif()
    with (
        reading(photo, "a photo with metadata", "Leave out --keep-metadata."),
        Image.open(io.BytesIO(photos.read_bytes(photo))) as image,
    ):
        original = image.getexif()
        exif.update({tag: value for tag, value in original.items() if isinstance(value, str)})
        exif.update({tag: original.get_ifd(tag) for tag in _SUB_DIRECTORIES if tag in original})
        exif.get(ExifTags.IFD.Exif, {}).pop(ExifTags.Base.MakerNote, None)  # its offsets would be wrong
        block = exif.tobytes()
        if len(block) > _SEGMENT_BYTES:
            raise ValueError("its EXIF is too large for a JPEG")

    return _START + b"\xff\xe1" + (len(block) + 2).to_bytes(2) + block + jpeg.removeprefix(_START)


def _pixel_segments(content: bytes) -> bytes | None:
    """None unless it is a whole JPEG. What follows its end goes too: further images, with metadata of their own."""
    if not content.startswith(_START):
        return None
    kept = [segment for segment in _segments(content) if segment[1] not in _NOTES or _ABOUT_COLOUR.match(segment)]
    return b"".join([_START, *kept]) if kept[-1:] == [_END] else None


def _segments(content: bytes) -> Iterator[bytes]:
    """Each with its marker, up to the end of the image. A scan's segment includes its pixels."""
    marker = _MARKER.search(content)
    while marker and marker[0] != _END:
        start = marker.start()
        end = start + 2 + int.from_bytes(content[start + 2 : start + 4])
        marker = _MARKER.search(content, end)
        if content[start + 1] == _SCAN and marker:
            end = marker.start()
        yield content[start:end]

    if marker:
        yield _END


def _orientation(jpeg: bytes) -> int:
    try:
        with Image.open(io.BytesIO(jpeg), formats=["JPEG"]) as image:
            return int(photos.orientation_of(image))
    except (OSError, Image.DecompressionBombError):  # decoding it will say what is wrong
        return 1
