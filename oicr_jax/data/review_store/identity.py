"""Tells which file is which of a store's photos, whatever the files are called now.

A photo that a person has answered for goes by its content. Hashing every photo would hold up the start of a large
review, so the others go by what the file system says of them.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base.cache import arrays_digest
from oicr_jax.base.errors import InputError
from oicr_jax.base.files import file_sha256
from oicr_jax.data.photos import read_photo

_PIXELS_SIDE = 256  # a large JPEG is decoded at about this size, which is quick

# Ways to match, the surest first. Each names a cheap attribute, and one that is read only where that one agrees.
_BY_STAMP = [("path", "stamp"), ("bytes", "stamp")]
_BY_CONTENT = [*_BY_STAMP, ("path", "digest"), ("name", "digest"), ("bytes", "digest"), ("name", "pixels")]
_BY_SIZE = [*_BY_STAMP, ("path", "bytes"), ("name", "bytes")]
_BY_PATH = [("path", "path")]


@dataclasses.dataclass
class File:
    path: str
    bytes: int
    stamp: str  # survives a move within a disk, and changes when the file is written or replaced

    @classmethod
    def at(cls, path: str) -> "File | None":
        try:
            status = Path(path).stat()
        except OSError:
            return None
        return cls(path, status.st_size, f"{status.st_size} {status.st_mtime_ns} {status.st_ino}")

    @property
    def name(self) -> str:
        return Path(self.path).name

    @functools.cached_property
    def digest(self) -> str | None:
        try:
            return file_sha256(Path(self.path))
        except OSError:
            return None

    @functools.cached_property
    def pixels(self) -> str | None:
        """A hash of the upright picture, which outlasts a change to the file's keywords or position."""
        try:
            return arrays_digest({"pixels": read_photo(Path(self.path), _PIXELS_SIDE)})
        except InputError:
            return None


class Known(NamedTuple):
    """A photo of the store, and its file as it was last seen."""

    id: int
    path: str
    bytes: int | None
    stamp: str | None
    digest: str | None
    pixels: str | None
    missing: bool
    in_data: bool
    is_answered: bool

    @property
    def name(self) -> str:
        return Path(self.path).name

    def file(self) -> File | None:
        """None unless it is unchanged, and where it was."""
        file = File.at(self.path)
        return file if file and file.stamp == self.stamp else None


def pair(known: Sequence[Known], files: Sequence[File]) -> dict[int, File]:
    """Each photo's file, by the photo's id. No file serves two photos, so identical copies keep their own answers."""
    known = sorted(known, key=lambda photo: (photo.missing, photo.path))
    hashed = [photo for photo in known if photo.digest]
    others = [photo for photo in known if not photo.digest]

    # A photo that has long been gone can only be among the files that are new, which spares reading the rest again.
    seen = {(photo.path, photo.stamp) for photo in known if not photo.missing}
    unseen = [file for file in files if (file.path, file.stamp) not in seen]

    found: dict[int, File] = {}
    _match([photo for photo in hashed if not photo.missing], files, _BY_CONTENT, found)
    _match([photo for photo in hashed if photo.missing], unseen, _BY_CONTENT, found)
    _match(others, files, _BY_SIZE, found)
    _match([photo for photo in others if photo.in_data or photo.is_answered], files, _BY_PATH, found)
    return found


def _match(
    photos: Sequence[Known], files: Sequence[File], ways: Iterable[tuple[str, str]], found: dict[int, File]
) -> None:
    for hint, proof in ways:
        waiting = collections.defaultdict[tuple[object, object], list[int]](list)
        for photo in photos:
            if photo.id not in found and getattr(photo, proof) is not None:
                waiting[getattr(photo, hint), getattr(photo, proof)].append(photo.id)

        hints = {value for value, _ in waiting}
        taken = {file.path for file in found.values()}
        for file in files:
            is_candidate = file.path not in taken and getattr(file, hint) in hints
            if is_candidate and (ids := waiting.get((getattr(file, hint), getattr(file, proof)))):
                found[ids.pop(0)] = file
