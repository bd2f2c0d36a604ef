"""One host's work on its photos: read, detect, and write the images."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data.picture import Picture
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.stream import Stream
from oicr_jax.labelling import candidates, images, videos
from oicr_jax.labelling.candidates import Candidates
from oicr_jax.labelling.items import Item, content_of
from oicr_jax.labelling.journal import Record, from_record, to_record
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.staging import Staging
from oicr_jax.labelling.tags import only_tagged

PERSONS_SCORE = 1.0


class Task(NamedTuple):
    """What a photo still lacks, as plain values."""

    item: Item
    record: Record | None  # its detections, if only files are missing
    needs_picture: bool = False
    needs_crops: bool = False
    copies: Sequence[str] = ()  # the formats that need one
    keeps_metadata: bool = False
    candidates: Candidates | None = None  # from a run with another threshold, if they are enough


Result = dict[str, Any] | str  # the "content", "record", "candidates" and new "images"; or why it could not be read
Started = tuple[Task, np.ndarray | str | None]  # with its frame, if it is of a video, or why that could not be read
Read = tuple[Task, Picture | str]


class Labeller:
    """It uses all of the host's devices."""

    def __init__(
        self, stream: Stream, classes: tuple[str, ...], threshold: float, layout: Layout, staging: Staging
    ) -> None:
        self._stream = stream
        self._classes = classes
        self._threshold = threshold
        self._layout = layout
        self._staging = staging

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Result]:
        # A video's frames are decoded here, in order; photos are decoded by the stream's threads.
        with videos.FrameReader() as frames:
            started = ((task, _frame(task.item, frames)) for task in tasks)
            yield from parallel_map(lambda pair: self._label(*pair), self._stream(started, self._read))

    def _read(self, started: Started) -> tuple[Read, Picture | None]:
        """The picture or why there is none, and the picture again if it still needs its detections."""
        task, frame = started
        if isinstance(frame, str):
            return (task, frame), None
        try:
            picture = self._stream.read(Path(task.item.path)) if frame is None else Picture.of(frame)
        except InputError as error:
            return (task, str(error)), None

        has_boxes = task.record or task.candidates or task.item.drawn
        return (task, picture), None if has_boxes else picture

    def _label(self, read: Read, found: Detections | None) -> Result:
        task, picture = read
        if isinstance(picture, str):
            return picture

        item = task.item
        packed = task.candidates if found is None else candidates.pack(found, self._threshold)
        if task.candidates:
            found = candidates.unpack(task.candidates, self._classes)
        record = task.record or to_record(self._kept(item, found), *picture.size)
        try:
            drawn = self._drawn(task, picture, from_record(record, self._classes))
            copy = images.for_exports(item, picture, task.keeps_metadata) if task.copies else b""
        except InputError as error:
            return str(error)

        drafts = [self._staging.write(path, content) for path, content in drawn.items()]
        drafts += [self._staging.put(self._layout.copy(name, item.stem), copy) for name in task.copies]
        return {
            "content": item.content or content_of(Path(item.path)),
            "record": record,
            "candidates": packed,
            "images": {self._layout.name(draft.path): draft.digest for draft in drafts},
        }

    def _kept(self, item: Item, found: Detections | None) -> Detections:
        if item.drawn is not None:
            return from_record(item.drawn | {"scores": [PERSONS_SCORE] * len(item.drawn["names"])}, self._classes)

        assert found is not None
        if item.tags is None:
            return found.select(found.scores >= self._threshold)
        return only_tagged(found, item.tags, self._threshold, item.unjudged)

    def _drawn(self, task: Task, picture: Picture, found: Detections) -> dict[Path, bytes]:
        item = task.item
        contents = {}
        if task.needs_picture:
            contents[self._layout.picture(item.stem)] = images.with_boxes(item, picture, found)
        if task.needs_crops:
            paths = self._layout.crops(item.stem, found.names)
            contents |= zip(paths, images.crops(item, picture, found), strict=True)
        return contents


def _frame(item: Item, frames: videos.FrameReader) -> np.ndarray | str | None:
    try:
        return None if item.frame is None else frames.read(Path(item.path), item.frame)
    except InputError as error:
        return str(error)
