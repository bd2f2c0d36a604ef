"""A cache of arrays on disk: one file an entry, named by a hash of all that the entry depends on."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache_folders import cache_root, create_root
from oicr_jax.base.errors import InputError
from oicr_jax.base.room import cache_room

FORMAT_VERSION = 1


def digest(*parts: object) -> str:
    """A hash of JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def arrays_digest(arrays: Mapping[str, np.ndarray]) -> str:
    hasher = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        hasher.update(f"{name} {array.dtype} {array.shape}".encode())
        hasher.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    return hasher.hexdigest()


class ArrayCache:
    """Entries are .npz files. Zip's checksums make a half-written or damaged one a miss."""

    def __init__(self, kind: str) -> None:
        self.folder = cache_root() / kind  # with no lock, as an entry that is cleared is a miss too
        self._room = cache_room()

    def __contains__(self, key: str) -> bool:
        """Whether the entry has a file. `get` may still find it damaged."""
        return self._path(key).is_file()

    def get(self, key: str) -> dict[str, np.ndarray] | None:
        path = self._path(key)
        try:
            arrays = files.read_npz(path.read_bytes())
            version, count = arrays.pop("format_version").item(), arrays.pop("count").item()
        except Exception:  # whatever is wrong with an entry, it can be computed again
            return None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: cache format {version} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade oicr-jax, or set OICR_CACHE to another folder."
            )
        with contextlib.suppress(OSError):  # the least recently used go first, and many disks record no reading
            os.utime(path)
        self._room.used.add(key)
        return arrays if len(arrays) == count else None

    def claim(self, keys: Iterable[str]) -> None:
        """Until this process ends, no job drops those entries, and `put` stores them even past the cache's limit."""
        self._room.claim.add(keys)

    def put(self, key: str, arrays: dict[str, np.ndarray]) -> None:
        """An entry that is not claimed is stored only if there is room, as it can be computed again."""
        header = {"format_version": FORMAT_VERSION, "count": len(arrays)}
        content = files.npz_bytes(header | arrays)
        self._room.used.add(key)
        has_room = self._room.admits(len(content))

        if key in self._room.claim.keys:
            self._write(key, content)
        elif has_room:
            with contextlib.suppress(InputError):
                self._write(key, content)

    def _write(self, key: str, content: bytes) -> None:
        with files.writing(self._room.root):
            create_root(self._room.root)
        files.write_atomically(self._path(key), content)

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.npz"
