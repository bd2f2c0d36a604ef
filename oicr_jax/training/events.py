"""TensorBoard's event files. Writing these few fields here spares every install TensorBoard and its server.

A file is a series of records, each an `Event` of tensorboard/compat/proto/event.proto in Protobuf's encoding.
"""

import struct
import time
from collections.abc import Mapping

_CRC32C_POLYNOMIAL = 0x82F63B78
_CRC_MASK_OFFSET = 0xA282EAD8
_SESSION_START = 1


def opening(first_step: int) -> bytes:
    """What a file starts with. TensorBoard then forgets what earlier files say of this step and later ones."""
    file_version = _nested(3, b"brain.Event:2")
    session_log = _nested(7, _integer(1, _SESSION_START))
    return _event(0, file_version) + _event(first_step, session_log)


def scalars(step: int, values: Mapping[str, float]) -> bytes:
    summary = b"".join(_nested(1, _nested(1, tag.encode()) + _float(2, value)) for tag, value in values.items())
    return _event(step, _nested(5, summary))


def _event(step: int, content: bytes) -> bytes:
    event = _double(1, time.time()) + _integer(2, step) + content
    length = struct.pack("<Q", len(event))
    return length + _checksum(length) + event + _checksum(event)


def _checksum(content: bytes) -> bytes:
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (_CRC32C_POLYNOMIAL if crc & 1 else 0)
    crc ^= 0xFFFFFFFF

    rotated = (crc >> 15) | (crc << 17)
    return struct.pack("<I", (rotated + _CRC_MASK_OFFSET) & 0xFFFFFFFF)


# A field is its number, the kind of its encoding in three bits, and its value.
def _integer(field: int, value: int) -> bytes:
    return _varint(field << 3) + _varint(value)


def _double(field: int, value: float) -> bytes:
    return _varint(field << 3 | 1) + struct.pack("<d", value)


def _nested(field: int, content: bytes) -> bytes:
    return _varint(field << 3 | 2) + _varint(len(content)) + content


def _float(field: int, value: float) -> bytes:
    return _varint(field << 3 | 5) + struct.pack("<f", value)


def _varint(value: int) -> bytes:
    """Seven bits a byte, lowest first. The eighth says that more follow."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)
