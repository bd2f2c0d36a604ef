"""A photo or a video's frame, as a job knows it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base import files
from oicr_jax.data import cards, metadata
from oicr_jax.labelling import videos
from oicr_jax.labelling.shelf import Shelf


class Item(NamedTuple):
    """Plain values, as hosts exchange them and the journal stores them."""

    path: str  # where to read its file
    file: str  # what the results call that file: the path as the user first gave it
    place: str  # the real path from --out, which is the same however the file is reached
    stamp: Sequence[int]  # the file's size and its two times of change
    content: str = ""  # the file's fingerprint, once it has been read
    stem: str = ""  # the name of what is written for it, with its folders
    tags: list[str] | None = None
    unjudged: Sequence[str] = ()
    drawn: dict[str, list] | None = None  # a person's "boxes", with their "names" and "difficult"
    frame: int | None = None
    seconds: float | None = None
    video: dict[str, Any] | None = None  # its entry under "videos" in detections.json, less the "file"
    route: str = ""  # the path from the folder where names start, with its links not followed
    camera: str = ""
    time: str | None = None  # when it was taken, or "" if its file does not tell; None until that is read
    medium: str = ""  # its id in a Camtrap DP package, which then gave the camera and the time

    @property
    def is_answered(self) -> bool:
        """Whether a person has said what it shows."""
        return self.drawn is not None or bool(self.tags) or (self.tags is not None and not self.unjudged)

    @property
    def origin(self) -> dict[str, Any]:
        return {"file": self.file} | ({} if self.frame is None else {"frame": self.frame, "seconds": self.seconds})


class Failure(NamedTuple):
    item: Item
    message: str


def stored(item: Item) -> dict[str, Any]:
    return {key: value for key, value in item._asdict().items() if key != "path"}


def restored(values: dict[str, Any], real_out: Path) -> Item:
    return Item(path=path_at(values["place"], real_out), **values)


def dated(item: Item) -> Item:
    if item.time is not None:
        return item
    path = Path(item.path)
    return item._replace(time=videos.time_taken(path) if videos.is_video(path) else cards.time_taken(path))


def by_stem(items: Iterable[Item]) -> Shelf[Item]:
    return Shelf((item.stem, item) for item in items)


def place_of(path: Path, out: Path) -> str:
    return relative(path.resolve(), out)


def relative(path: Path, out: Path) -> str:
    """How a folder stores a path, so that photos and results may move together."""
    start = out.resolve()
    return os.path.relpath(path, start) if path.anchor == start.anchor else str(path)


def path_at(place: str, real_out: Path) -> str:
    return os.path.normpath(os.path.join(real_out, place))  # noqa: PTH118, as a Path is slow to make for each line


def stamp_of(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:  # reading it will say what is wrong
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def content_of(path: Path) -> str:
    """It is "" for a file that cannot be read."""
    if not videos.is_video(path):
        return metadata.fingerprint(path)
    try:
        return files.file_sha256(path)
    except OSError:
        return ""


def is_unchanged(item: Item) -> bool:
    """Whether the item's file still holds what was labelled."""
    path = Path(item.path)
    return stamp_of(path) == item.stamp or content_of(path) == item.content
