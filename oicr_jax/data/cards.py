"""What a camera leaves on its card: folders of its own, and the time in each photo."""

import contextlib
import datetime
import re
import struct
from pathlib import Path, PurePath

from PIL import ExifTags

from oicr_jax.base.errors import InputError
from oicr_jax.data import photos

_NUMBERED_FOLDER = re.compile(r"1\d\d[A-Z_][A-Z\d_]{4}")  # such as 100RECNX or 101_BTCF
_FOLDER_IN_DCIM = re.compile(r"[1-9]\d\d\w{5}")  # elsewhere this could be a date, or a camera's number
_TIME = re.compile(r"\s*(\d{4})\D(\d\d?)\D(\d\d?)\D+(\d\d?):\s?(\d\d?)(?::\s?(\d\d?))?")
_HYPERFIRE_NOTES = re.compile(rb"(?s)\x01\xf1.{20}(.{12})")


def is_of_card(folder: PurePath) -> bool:
    """Whether a camera made this folder, and so its name does not tell which camera."""
    pattern = _FOLDER_IN_DCIM if folder.parent.name.upper() == "DCIM" else _NUMBERED_FOLDER
    return folder.name.upper() == "DCIM" or bool(pattern.fullmatch(folder.name))


def named_folders(photo: PurePath) -> list[str]:
    """Those in its path that a person named."""
    names = [folder.name for folder in reversed(photo.parents) if not is_of_card(folder)]
    return [name for name in names if name not in ("", "..")]


def time_taken(photo: Path) -> str:
    """By the camera's clock, or "" if the photo does not tell."""
    with contextlib.suppress(InputError), photos.header_of(photo) as image:
        exif = image.getexif()
        tags = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
        stated = (
            tags.get(ExifTags.Base.DateTimeOriginal)
            or tags.get(ExifTags.Base.DateTimeDigitized)
            or _hyperfire_time(tags.get(ExifTags.Base.MakerNote))
            or tags.get(ExifTags.Base.DateTime, "")  # an editor changes this one
        )
        return clock_time(stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated))
    return ""


def clock_time(text: str) -> str:
    """As "2024-05-01 06:00:00", with no time zone. It is "" for the zeros or blanks of a clock that was never set."""
    if match := _TIME.match(text):
        year, month, day, hour, minute, second = map(int, match.groups("0"))
        with contextlib.suppress(ValueError):
            return str(datetime.datetime(year, month, day, hour, minute, second))
    return ""


def _hyperfire_time(notes: object) -> str:
    """Reconyx's HyperFire cameras write the time in their maker's notes alone."""
    if not isinstance(notes, bytes) or not (match := _HYPERFIRE_NOTES.match(notes)):
        return ""
    second, minute, hour, month, day, year = struct.unpack("<6H", match[1])
    return f"{year}:{month}:{day} {hour}:{minute}:{second}"
