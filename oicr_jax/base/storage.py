"""What the cache holds, and clearing it without harm to any run. Files that we did not name are never touched."""

import contextlib
import os
import shutil
import stat
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base.cache_folders import cache_root, lock_kind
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


# Resuming a run needs its weights, which a machine with no network cannot get again.
MADE_HERE = [kind for kind in KINDS if kind != "weights"]


class Entry(NamedTuple):
    path: Path
    size: int
    last_use: float
    is_folder: bool

    @property
    def days_unused(self) -> float:
        return max(time.time() - self.last_use, 0) / DAY

    @property
    def is_being_written(self) -> bool:
        return self.path.suffix == ".partial" and self.days_unused < 1


def amount(size: float) -> str:
    unit = min((len(str(int(size))) - 1) // 3, 4)
    return f"{size / 1000**unit:.1f} {'kMGT'[unit - 1]}B" if unit else f"{size:.0f} B"


def entries(kind: str, days_unused: float = 0) -> Iterator[Entry]:
    for pattern in KINDS[kind].patterns:
        for path in (cache_root() / kind).glob(pattern):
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
    with alone_with(kind) if is_held else contextlib.nullcontext():
        for entry in entries(kind, days_unused):
            if not entry.is_being_written:
                remove(entry)
                freed += entry.size
    return freed


def remove(entry: Entry) -> None:
    if entry.is_folder:
        # Under another name, a kill while deleting leaves nothing that looks whole.
        shutil.rmtree(entry.path.rename(entry.path.with_name(f".{uuid.uuid4().hex}.partial")))
    else:
        entry.path.unlink(missing_ok=True)


@contextlib.contextmanager
def alone_with(kind: str) -> Iterator[None]:
    folder = cache_root() / kind
    try:
        lock = lock_kind(cache_root(), kind, alone=True)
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
    own = path.lstat()
    is_folder = stat.S_ISDIR(own.st_mode)
    inside = [Path(up, name) for up, _, names in os.walk(path) for name in names] if is_folder else []
    statuses = [file.lstat() for file in inside] or [own]
    last_use = max(max(status.st_atime, status.st_mtime) for status in statuses)
    return Entry(path, sum(status.st_size for status in statuses), last_use, is_folder)
