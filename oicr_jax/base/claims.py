"""The cache's entries that running jobs need. Each job lists their keys in a file, which counts while it is locked."""

import contextlib
import uuid
from collections.abc import Iterable
from pathlib import Path

import filelock

from oicr_jax.base.cache_folders import create_root

_FOLDER = ".claims"


class Claim:
    """This process's. The operating system holds the lock, so the claim ends with the process."""

    def __init__(self, root: Path) -> None:
        self.keys: set[str] = set()
        self._root = root
        self._path = root / _FOLDER / f"{uuid.uuid4().hex}.keys"
        self._lock = _lock_of(self._path)

    def add(self, keys: Iterable[str]) -> None:
        new = set(keys) - self.keys
        self.keys |= new
        if not new:
            return

        with contextlib.suppress(OSError):  # a cache that cannot be written can still be read
            create_root(self._root)
            self._lock.acquire()
            with self._path.open("a") as file:
                file.writelines(f"{key}\n" for key in new)


def claimed_keys(root: Path) -> set[str]:
    """Those of every running job. The claims of jobs that have ended are removed."""
    keys: set[str] = set()
    for path in (root / _FOLDER).glob("*.keys"):
        with contextlib.suppress(OSError):
            keys.update(_keys_if_running(path))
    return keys


def _keys_if_running(path: Path) -> list[str]:
    try:
        with _lock_of(path):
            path.unlink()
    except (filelock.Timeout, PermissionError):  # the second for another user's job
        return path.read_text().split()
    path.with_suffix(".lock").unlink(missing_ok=True)
    return []


def _lock_of(path: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(path.with_suffix(".lock"), blocking=False, thread_local=False)
