"""What there is to label: photos and the frames of videos, each with a name of its own for what is written."""

import collections
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base import console, files, ledger
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data import photos
from oicr_jax.data.boxes import CheckedPhotos
from oicr_jax.labelling import videos
from oicr_jax.labelling.exports import yolo
from oicr_jax.labelling.tags import Tags, read_tags

__all__ = ["Inputs", "Item", "Tags", "Video", "read_tags"]


class Item(NamedTuple):
    """Plain values, as hosts exchange them and the journal hashes them."""

    file: str  # as the user named it
    stem: str
    stamp: str  # changes when the file does
    tags: list[str] | None = None
    frame: int | None = None
    seconds: float | None = None
    unjudged: Sequence[str] = ()
    drawn: dict[str, list] | None = None  # a person's "boxes", with their "names", "labels" and "difficult"

    @property
    def origin(self) -> dict[str, Any]:
        return {"file": self.file} | ({} if self.frame is None else {"frame": self.frame, "seconds": self.seconds})


class Video(NamedTuple):
    file: str
    drawn: str  # the name of the video with boxes
    frames_per_second: float
    every: int


class Inputs:
    """Only names are held, never pixels."""

    def __init__(self, sources: Sequence[Path], out: Path, tags: Tags | None, every: int) -> None:
        self.items: list[Item] = []
        self.videos: list[Video] = []
        self.failed: dict[str, str] = {}  # a message by file
        self._taken = {Path(name).stem for name in yolo.LISTS}  # readers would take a list for that photo's labels
        self._copies: collections.Counter[str] = collections.Counter()

        for file in dict.fromkeys(map(str, _files_in(sources, out) if sources else tags or ())):
            path = Path(file)
            stem = files.safe_name(os.fsencode(path.stem).decode(errors="replace"))
            item = Item(file, self._distinct(stem), _stamp(path))
            if tags is not None:
                item = _with_tags(item, tags)

            if videos.is_video(path):
                self._add_video(item, every)
            else:
                self.items.append(item)
        del self._taken, self._copies

    def add_boxes(self, checked: CheckedPhotos, classes: tuple[str, ...]) -> tuple[str, ...]:
        """Gives each checked photo its person's boxes. Returns `classes`, followed by any that only a person used."""
        indices = [index for index, item in enumerate(self.items) if item.frame is None]
        matches = checked.match([Path(self.items[index].file) for index in indices])
        drawn = {index: boxes for index, boxes in zip(indices, matches, strict=True) if boxes is not None}
        if not drawn:
            raise InputError(
                f"{checked.source}: none of its photos is among those to label. Add them, or leave out --boxes."
            )

        known = {fold(name) for name in classes}
        new = {fold(name): name for boxes in drawn.values() for name in boxes.names if fold(name) not in known}
        if new:
            names = console.some(sorted(new.values()))
            console.warn(f"{checked.source}: the detector does not know {names}, so only checked photos have those.")
        classes = (*classes, *sorted(new.values()))

        for index, boxes in drawn.items():
            objects = boxes.of_classes(classes)
            plain = {
                "boxes": objects.boxes.tolist(),
                "names": [*boxes.names],
                "labels": objects.labels.tolist(),
                "difficult": objects.difficult.tolist(),
            }
            self.items[index] = self.items[index]._replace(drawn=plain)
        return classes

    def _add_video(self, item: Item, every: int) -> None:
        try:
            rate, times = videos.survey(Path(item.file))
        except InputError as error:
            console.warn(f"skipped {error}")
            self.failed[item.file] = str(error)
            return

        self.videos.append(Video(item.file, f"{item.stem}.boxes.mp4", rate, every))
        for frame in range(0, len(times), every):
            stem = self._distinct(f"{item.stem}-{frame:06d}")
            self.items.append(item._replace(stem=stem, frame=frame, seconds=times[frame]))

    def _distinct(self, stem: str) -> str:
        """A name that no other has, even where letter case is ignored. Readers take "a.jpg" for "a" too."""
        name = stem
        while (key := fold(name).removesuffix(".jpg")) in self._taken:
            self._copies[stem] += 1
            name = f"{stem}-{self._copies[stem] + 1}"
        self._taken.add(key)
        return name


def _with_tags(item: Item, tags: Tags) -> Item:
    own = tags.get(Path(item.file).resolve())
    if own is None:
        console.warn(f"{item.file} is not among the tagged photos, so any class may be boxed in it.")
        return item
    return item._replace(tags=own.present, unjudged=own.unjudged)


def _files_in(sources: Sequence[Path], out: Path) -> Iterator[Path]:
    found_any = False
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: no such file or folder. Check the path.")
        for path in _photos_under(source, out) if source.is_dir() else [source]:
            found_any = True
            yield path

    if not found_any:
        names = console.some([str(source) for source in sources])
        raise InputError(f"{names}: no photos there. Check the path; name a video by its own file.")


def _photos_under(folder: Path, out: Path) -> Iterator[Path]:
    """An earlier run's output inside the folder holds no photos to detect in."""
    real_out = out.resolve()
    has_output = (out / "detections.json").exists() or (out / ledger.STATE_FOLDER).exists()
    skips_out = has_output and not folder.resolve().is_relative_to(real_out)
    for path in filter(photos.is_photo, photos.files_under(folder)):
        if not (skips_out and path.resolve().is_relative_to(real_out)):
            yield path


def _stamp(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:  # reading it will say what is wrong
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"
