"""What the cache holds, and clearing it without harm to any run. Files that we did not name are never touched."""

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import files
from oicr_jax.base.errors import InputError

DAY = 86_400
_HEX = "[0-9a-f]"
_PARTIAL = f".{_HEX * 32}.partial"
_ARRAYS = (f"{_HEX * 2}/{_HEX * 64}.npz", f"{_HEX * 2}/{_PARTIAL}")
_OF_XLA = ("*-cache", "*-atime", "xla_gpu_*", "*-cores/*-cache", "*-cores/*-atime")


class Kind(NamedTuple):
    meaning: str
    patterns: tuple[str, ...]  # of its entries, each a file or a folder that goes whole or not at all
    is_held: bool = True  # whether a running command needs it to stay, or computes what is missing again


KINDS = {
    "features": Kind("a frozen backbone's output", _ARRAYS, is_held=False),
    "proposals": Kind("Selective Search's boxes, and superpixels", _ARRAYS, is_held=False),
    "detections": Kind("those of oicr evaluate", _ARRAYS, is_held=False),
    "compiled": Kind("traced and compiled programs", (*_OF_XLA, *_ARRAYS)),
    "scenes": Kind("the demo's photos", ("v[0-9]*-[0-9]*", _PARTIAL)),
    "tables": Kind("photos out of Parquet files", (_HEX * 16, _PARTIAL)),
    "tfds": Kind("photos out of TFRecord files", ("20[0-9][0-9]", _PARTIAL)),
    "weights": Kind("downloaded ImageNet weights", (f"*-{_HEX * 8}.pth", f"*-{_HEX * 8}.partial")),
}


class Entry(NamedTuple):
    path: Path
    size: int
    days_unused: float


def amount(size: float) -> str:
    unit = min((len(str(int(size))) - 1) // 3, 4)
    return f"{size / 1000**unit:.1f} {'kMGT'[unit - 1]}B" if unit else f"{size:.0f} B"


def entries(kind: str, days_unused: float = 0) -> Iterator[Entry]:
    for pattern in KINDS[kind].patterns:
        for path in (files.cache_root() / kind).glob(pattern):
            try:
                entry = _measured(path)
            except FileNotFoundError:  # another process has just moved it
                continue
            if entry.days_unused >= days_unused:
                yield entry


def clear(kind: str, days_unused: float = 0) -> int:
    """The bytes that were freed."""
    freed, is_held = 0, KINDS[kind].is_held
    if not any(entries(kind, days_unused)):
        return 0
    with _alone_with(kind) if is_held else contextlib.nullcontext():
        for entry in entries(kind, days_unused):
            if entry.path.suffix == ".partial" and entry.days_unused < 1:
                continue  # it may be being written
            if entry.path.is_dir() and not entry.path.is_symlink():
                # Under another name, a kill while deleting leaves nothing that looks whole.
                shutil.rmtree(entry.path.rename(entry.path.with_name(f".{uuid.uuid4().hex}.partial")))
            else:
                entry.path.unlink(missing_ok=True)
            freed += entry.size
    return freed


@contextlib.contextmanager
def _alone_with(kind: str) -> Iterator[None]:
    folder = files.cache_root() / kind
    try:
        lock = files.lock_cache(files.cache_root(), kind, alone=True)
    except BlockingIOError:
        raise InputError(f"{folder}: kept, as a running process uses it. Clear it when that has ended.") from None
    except OSError as error:
        raise InputError(
            f"{folder}: kept, as it cannot be seen if a run uses it ({error.strerror}). Delete it when none does."
        ) from None
    try:
        yield
    finally:
        os.close(lock)


def _measured(path: Path) -> Entry:
    """Only files tell of use: listing a folder, as this does, counts as reading it."""
    inside = [] if path.is_symlink() else [Path(up, name) for up, _, names in os.walk(path) for name in names]
    statuses = [file.lstat() for file in inside or [path]]
    last_use = max(max(status.st_atime, status.st_mtime) for status in statuses)
    return Entry(path, sum(status.st_size for status in statuses), max(time.time() - last_use, 0) / DAY)
