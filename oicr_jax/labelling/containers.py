"""What OpenCV does not tell of a video file: whether it is whole, and whether it is to be shown mirrored."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_MP4 = rb"....(ftyp|moov|mdat|wide|free)"
_AVI = rb"RIFF....AVI "
_MATROSKA = rb"\x1a\x45\xdf\xa3"
_MPEG = rb"\x00\x00\x01[\xba\xb3]"
_HEAD_BYTES = 1 << 16  # Matroska describes its tracks within these
_TAIL_BYTES = 1 << 16
_MOST_BOXES = 1 << 20

_SEGMENT = b"\x18\x53\x80\x67"  # the Matroska element that holds everything but the file's header
_CLUSTER = b"\x1f\x43\xb6\x75"  # the one that holds frames
_YAW = re.compile(rb"(?s)\x76\x73(?:\x84(.{4})|\x88(.{8}))")  # ProjectionPoseYaw, a float or a double


def is_known(head: bytes) -> bool:
    """FFmpeg goes by content, and would follow a playlist to other files and to URLs."""
    return any(_starts(head, kind) for kind in (_MP4, _AVI, _MATROSKA, _MPEG))


def is_whole(path: Path) -> bool:
    """Whether the file is as long as it says, and does not end in the zeros that a stopped download leaves."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - _TAIL_BYTES, 0))
        if not any(file.read()):
            return False

        if _starts(head, _MP4):
            return all(end <= size for _, _, end in _boxes(file, 0, size))
    if _starts(head, _AVI):
        return 8 + int.from_bytes(head[4:8], "little") <= size
    return not _starts(head, _MATROSKA) or _end_of_segment(head) <= size


def is_mirrored(path: Path) -> bool:
    """As a front camera's video may be. OpenCV applies only the turn that the same setting holds."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if _starts(head, _MP4):
            return _mp4_is_mirrored(file)

    yaw = _starts(head, _MATROSKA) and _YAW.search(head.partition(_CLUSTER)[0])
    if not yaw:
        return False
    (degrees,) = struct.unpack(">f", yaw[1]) if yaw[1] else struct.unpack(">d", yaw[2])
    return abs(degrees) == 180


def _starts(head: bytes, pattern: bytes) -> bool:
    return bool(re.match(pattern, head, re.DOTALL))


def _end_of_segment(head: bytes) -> int:
    """The size is a number of 1 to 8 bytes, whose leading zeros tell how many. All ones mean that it is unknown."""
    start = head.find(_SEGMENT) + len(_SEGMENT)
    length = 9 - int.from_bytes(head[start : start + 1]).bit_length()
    unknown = (1 << 7 * length) - 1
    return start + length + (int.from_bytes(head[start : start + length]) & unknown)


def _mp4_is_mirrored(file: BinaryIO) -> bool:
    """A track's header ends with its 3 x 3 matrix, its width and its height. Sound has no width."""
    for start, end in _find(file, (b"moov", b"trak", b"tkhd"), 0, file.seek(0, io.SEEK_END)):
        file.seek(max(end - 44, start))
        a, b, _, c, d, *_, width, _ = struct.unpack(">11i", file.read(44).ljust(44, b"\0"))
        if width:
            return a * d < b * c
    return False


def _find(file: BinaryIO, kinds: tuple[bytes, ...], start: int, end: int) -> Iterator[tuple[int, int]]:
    """Where the content of each box lies that is reached through boxes of these kinds."""
    if not kinds:
        yield start, end
        return
    for kind, inner_start, inner_end in _boxes(file, start, end):
        if kind == kinds[0]:
            yield from _find(file, kinds[1:], inner_start, min(inner_end, end))


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each MP4 box between two places in a file, and where its content starts and ends."""
    for _ in range(_MOST_BOXES):
        if start + 8 > end:
            return
        file.seek(start)
        size, kind = struct.unpack(">I4s", file.read(8))
        if size == 1:  # a longer number follows
            size = int.from_bytes(file.read(8))
        if size < 8:  # 0 stands for the rest of the file
            size = end - start

        yield kind, file.tell(), start + size
        start += size
