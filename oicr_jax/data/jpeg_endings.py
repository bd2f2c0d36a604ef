"""Whether a JPEG holds all of its picture. Decoders paint what it lacks grey, or invent it from what follows."""

import io
import re
from typing import Any

import numpy as np
from PIL import Image

_END = b"\xff\xd9"
_START_OF_SCAN = 0xDA
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")  # but for those that may stand among a scan's data
_PADDING = b"\0\xff"  # what a card holds where nothing was written
_MORE_DATA = b"".join(bytes(range(0xFF)) * 4 + bytes([0xFF, restart]) for restart in range(0xD0, 0xD8))
_FEW_BYTES = 32
_MOST_LOST = 0.02  # of the picture


def ends_oddly(content: bytes) -> bool:
    """Whether its data has no end marker, or has padding before it. That takes no decoding."""
    is_last = content.endswith(_END)  # in a motion photo, a video follows
    end = len(content) - len(_END) if is_last else _scans(content)[1]
    return not content.startswith(_END, end) or not content[end - _FEW_BYTES : end].strip(_PADDING)


def is_filler(pixel: Any) -> bool:
    """Whether it has the grey of a block with no data. In CMYK that is 127."""
    return bool(np.isin(pixel, (127, 128)).all())


def completed(content: bytes) -> Image.Image:
    """The image, if it is whole or lacks only its last bytes. Otherwise, a `ValueError`."""
    image = Image.open(io.BytesIO(content))
    scans, end = _scans(content)
    data = content[:end]
    unpadded = data.rstrip(_PADDING)
    is_padded = len(data) - len(unpadded) >= _FEW_BYTES

    # A flat area can be coded as zeros too, but then the picture ends just where they do.
    if is_padded and (_lacks_data(data) or not _lacks_data(data[:-_FEW_BYTES])):
        data = unpadded + bytes(2)  # real data may end in a zero

    has_end = content.startswith(_END, end)
    if image.info.get("progressive"):
        is_cut = _lacks_scans(content, scans, image)
    else:
        runs_into_other_data = not has_end and end < len(content)
        is_cut = _ends_in_grey(data, scans[-1]) and (runs_into_other_data or _lacks_data(data))
    if is_cut:
        raise ValueError("it is cut short")
    if has_end:
        return image

    image = Image.open(io.BytesIO(data + _END))
    image.info["altered"] = b"altered"
    return image


def _scans(content: bytes) -> tuple[list[int], int]:
    """Where the header of each scan starts, and where the data of the last one ends."""
    scans: list[int] = []
    end = len(content)
    place = 2
    while (marker := _MARKER.search(content, place)) and marker[0] != _END:
        place = marker.end() + int.from_bytes(content[marker.end() : marker.end() + 2])
        if marker[0][1] == _START_OF_SCAN and _is_scan_header(content[marker.end() : place]):
            scans.append(marker.end())
            following = _MARKER.search(content, place)
            end = following.start() if following else len(content)
        elif scans and marker[0][1] not in b"\xc4\xdb\xdd":  # only tables stand between scans
            break
    if not scans:
        raise ValueError("it is cut short")
    return scans, end


def _is_scan_header(header: bytes) -> bool:
    return len(header) > 2 and len(header) == 6 + 2 * header[2]


def _lacks_scans(content: bytes, scans: list[int], image: Image.Image) -> bool:
    """In a whole progressive JPEG, each channel has a scan that reaches the highest frequency and the lowest bit."""
    finished = set()
    for start in scans:
        end = start + int.from_bytes(content[start : start + 2])
        if content[end - 2] == 63 and content[end - 1] & 15 == 0:
            finished.add(content[start + 3])
    return len(finished) < len(image.getbands())


def _ends_in_grey(data: bytes, last_scan: int) -> bool:
    """Whether it does so for more than the loss of a few bytes would explain."""
    grey = np.isin(_thumbnail(data), (127, 128)).all(axis=2).ravel()
    lost = np.logical_and.accumulate(grey[::-1]).mean()
    return lost >= _MOST_LOST and lost * (len(data) - last_scan) >= _FEW_BYTES * (1 - lost)


def _lacks_data(data: bytes) -> bool:
    """A decoder that has all that it needs takes no notice of more."""
    return not np.array_equal(_thumbnail(data), _thumbnail(data + _MORE_DATA))


def _thumbnail(data: bytes) -> np.ndarray:
    image = Image.open(io.BytesIO(data + _END))
    image.draft(None, (1, 1))
    return np.atleast_3d(np.asarray(image))
