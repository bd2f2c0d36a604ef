"""Reading with a limit, and writing without leaving half a file."""

import contextlib
import hashlib
import io
import itertools
import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import decode_text

# Windows takes these for devices, whatever suffix follows.
_DEVICE_NAME = re.compile(r"(?i)(CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\.|$)")


def check_file(path: Path, limit: int) -> None:
    """Refuses anything but a regular file of at most `limit` bytes."""
    if not path.is_file():
        cause = "not a regular file" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}. Check the path.")
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"{path}: {size >> 20:,} MiB is over the limit of {limit >> 20:,} MiB for this kind of file. "
            "Check that it is the right file, or split it."
        )


def read_limited(path: Path, limit: int) -> bytes:
    check_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def write_atomically(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Readers see the old file or the whole new one, whenever the process dies."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if isinstance(content, bytes):
                partial.write_bytes(content)
            else:
                with partial.open("wb") as file:
                    file.writelines(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(path, error) from None


def write_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). "
        "Free some space or choose another folder, then run the same command again."
    )


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def safe_name(text: str) -> str:
    """Users' text as one file name on any system. Text that had to change gets a hash, so that names stay distinct."""
    name = re.sub(r"[^\w .+()-]", "_", text).strip(" .")
    name = name.encode()[:150].decode(errors="ignore")
    if _DEVICE_NAME.match(name):
        name = f"_{name}"
    if name and name == text:
        return name
    return f"{name}-{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:8]}"


def open_zip(content: bytes, limit: int) -> zipfile.ZipFile:
    """An archive in memory, refused if it unpacks to more than `limit` bytes."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise ValueError(f"it unpacks to more than the limit of {limit >> 20:,} MiB")
    return archive


def read_npz(content: bytes) -> dict[str, np.ndarray]:
    """Unlike `np.load`, checks each member's checksum before trusting its header."""
    with open_zip(content, limits.ARRAY_FILE_BYTES) as archive:
        return {name.removesuffix(".npy"): _read_npy(archive.read(name)) for name in archive.namelist()}


def _read_npy(content: bytes) -> np.ndarray:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except ValueError as error:
        if "pickle" in str(error):
            raise ValueError("it holds Python objects, and loading those would run code") from None
        raise


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def read_json(path: Path, limit: int, decode: Callable[[bytes], str] = decode_text) -> Any:
    with reading(path, "JSON", "Check that the file is whole, or export it again."):
        try:
            return json.loads(decode(read_limited(path, limit)))
        except RecursionError:
            raise ValueError("it is nested too deeply") from None


def write_json(path: Path, value: Any) -> None:
    """An iterator, as `value` or as one of its values, is written as a list without being held in memory."""
    write_atomically(path, json_chunks(value))


def json_chunks(value: Any) -> Iterator[bytes]:
    """The bytes that `write_json` writes."""
    return map(str.encode, itertools.chain(_json_pieces(value, "\n"), "\n"))


def _json_pieces(value: Any, newline: str) -> Iterator[str]:
    if isinstance(value, Iterator):
        members = (("", item) for item in value)
        brackets = "[]"
    elif isinstance(value, dict) and any(isinstance(item, Iterator) for item in value.values()):
        members = ((f"{json.dumps(key)}: ", item) for key, item in value.items())
        brackets = "{}"
    else:
        yield json.dumps(value, indent=1, allow_nan=False).replace("\n", newline)
        return
    before = brackets[0]
    for key, item in members:
        yield f"{before}{newline} {key}"
        yield from _json_pieces(item, f"{newline} ")
        before = ","
    yield newline + brackets[1] if before == "," else brackets


def sync(path: Path) -> None:
    """Makes a file, or a folder's list of names, survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
