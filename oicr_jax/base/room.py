"""Keeps the cache under its limit and the disk from filling, by dropping the least recently used entries."""

import contextlib
import functools
import math
import os
import re
import shutil
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base import storage
from oicr_jax.base.cache_folders import cache_root
from oicr_jax.base.claims import Claim, claimed_keys
from oicr_jax.base.errors import InputError

LIMIT_VARIABLE = "OICR_CACHE_GB"
KEPT_FREE = 10**9  # of the disk, for the user's own work

_DEFAULT_GB = "20"
_SHARE_BETWEEN_COUNTS = 0.02  # of the limit. Counting the entries is slow, and other processes write too
_SECONDS_WITHOUT_ROOM = 60  # until it counts again


def limit() -> float:
    """In bytes."""
    text = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_GB
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text):
        raise InputError(f'{LIMIT_VARIABLE} is "{text}". Set it to a number of gigabytes, such as 50 or 0.5.')
    return float(text) * 1e9


def nearest_existing(folder: Path) -> Path:
    """The folder that tells which disk `folder` will be on."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(nearest_existing(folder)).free


class Room:
    """What this process knows of the cache. It drops nothing that it has used, or that a running job has claimed."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.claim = Claim(root)
        self.used: set[str] = set()  # keys; a pass over more photos than fit would else push out its own first ones
        self._allowance = 0.0  # the bytes that may be written before the entries are counted again
        self._next_count = -math.inf
        self._lock = threading.Lock()

    def admits(self, size: int) -> bool:
        """Whether an entry fits, once others have been dropped for it."""
        with self._lock:
            if not self._fits(size) and time.monotonic() >= self._next_count:
                self._allowance = self._make(size)
                self._next_count = -math.inf if self._fits(size) else time.monotonic() + _SECONDS_WITHOUT_ROOM
            if not self._fits(size):
                return False
            self._allowance -= size
            return True

    def most_free(self) -> int:
        """The disk's free bytes, were all dropped that may be."""
        with self._counted() as (_, spare):
            return free_bytes(self.root) + sum(entry.size for entry in spare)

    def make_for_job(self, in_cache: int, beside_it: int) -> None:
        """Room for all that a job will write in the cache, and elsewhere on its disk, as far as dropping gives it."""
        with self._counted() as (total, spare):
            over_limit = total + in_cache - limit()
            over_disk = in_cache + beside_it + KEPT_FREE - free_bytes(self.root)
            _drop(spare, max(over_limit, over_disk))

    def _fits(self, size: int) -> bool:
        return size <= min(self._allowance, free_bytes(self.root) - KEPT_FREE)

    def _make(self, size: int) -> float:
        """The new allowance."""
        wanted = size + _SHARE_BETWEEN_COUNTS * limit()
        with self._counted() as (total, spare):
            room = min(limit() - total, free_bytes(self.root) - KEPT_FREE)
            could_fit = room + sum(entry.size for entry in spare) >= size
            if room < size and (could_fit or total > limit()):
                room += _drop(spare, wanted - room)
        return min(room, wanted)

    @contextlib.contextmanager
    def _counted(self) -> Iterator[tuple[int, list[storage.Entry]]]:
        """The cache's size, and the entries that may be dropped. No process begins to use their folders meanwhile."""
        needed = self.used | self.claim.keys | claimed_keys(self.root)
        total = 0
        spare: list[storage.Entry] = []
        with contextlib.ExitStack() as locks:
            for kind in storage.MADE_HERE:
                entries = [*storage.entries(kind)]
                total += sum(entry.size for entry in entries)

                unused = [entry for entry in entries if not (entry.path.stem in needed or entry.is_being_written)]
                spare += [entry for entry in unused if not entry.is_folder]
                if folders := [entry for entry in unused if entry.is_folder]:
                    with contextlib.suppress(InputError):  # a running process reads from them
                        locks.enter_context(storage.alone_with(kind))
                        spare += folders
            yield total, spare


def cache_room() -> Room:
    return _room_in(cache_root())


_room_in = functools.cache(Room)


def _drop(entries: list[storage.Entry], wanted: float) -> int:
    """The bytes that were freed."""
    freed = 0
    for entry in sorted(entries, key=lambda entry: entry.last_use):
        if freed >= wanted:
            break
        with contextlib.suppress(OSError):
            storage.remove(entry)
            freed += entry.size
    return freed
