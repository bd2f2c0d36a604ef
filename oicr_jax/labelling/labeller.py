"""One host's work on its photos: read, detect, and write the images."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data.picture import Picture
from oicr_jax.data.shapes import Size
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.stream import Stream
from oicr_jax.labelling import candidates, images, people, videos
from oicr_jax.labelling.candidates import Candidates
from oicr_jax.labelling.captures import ANSWERED_SCORE, PERSON, verdict_of
from oicr_jax.labelling.items import Item, content_of
from oicr_jax.labelling.journal import Job, Record, from_record, to_record
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.staging import Staging
from oicr_jax.labelling.tags import only_tagged


class Task(NamedTuple):
    """What a photo still lacks, as plain values."""

    item: Item
    record: Record | None  # its detections, if only files are missing
    needs_picture: bool = False
    needs_crops: bool = False
    copies: Sequence[str] = ()  # the formats that need one
    keeps_metadata: bool = False
    candidates: Candidates | None = None  # from a run with another threshold, if they are enough
    blurs: bool = False


Result = dict[str, Any] | str  # the "content", "record", "candidates" and new "images"; or why it could not be read
Started = tuple[Task, np.ndarray | str | None]  # with its frame, if it is of a video, or why that could not be read
Read = tuple[Task, Picture | str]


class Labeller:
    """It uses all of the host's devices."""

    def __init__(self, stream: Stream, classes: tuple[str, ...], job: Job, layout: Layout, staging: Staging) -> None:
        self._stream = stream
        self._classes = classes
        self._threshold = job.threshold
        self._faintest_person = job.faintest_person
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

        has_boxes = task.record or task.candidates or (task.item.drawn and not task.blurs)
        return (task, picture), None if has_boxes else picture

    def _label(self, read: Read, found: Detections | None) -> Result:
        task, picture = read
        if isinstance(picture, str):
            return picture

        item = task.item
        packed = task.candidates if found is None else candidates.pack(found, self._threshold)
        if task.candidates:
            found = candidates.unpack(task.candidates, self._classes)
        record = task.record or self._record(item, found, picture.size)
        try:
            photo = images.Photo(item, picture, record["people"] if task.blurs else ())
            drawn = self._drawn(task, photo, from_record(record, self._classes))
            copy = photo.for_exports(task.keeps_metadata) if task.copies else b""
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

    def _record(self, item: Item, found: Detections | None, size: Size) -> Record:
        kept = self._kept(item, found)
        record = to_record(kept, *size)
        if found is None or self._faintest_person is None:
            return record

        boxes = people.boxes_in(found, self._faintest_person)
        boxes += [box for box in people.boxes_in(kept) if box not in boxes]
        if not boxes and PERSON in map(verdict_of, item.tags or ()):
            boxes = [[0, 0, size[1] - 1, size[0] - 1]]
        return record | {"people": boxes}

    def _kept(self, item: Item, found: Detections | None) -> Detections:
        if item.drawn is not None:
            return from_record(item.drawn | {"scores": [ANSWERED_SCORE] * len(item.drawn["names"])}, self._classes)

        assert found is not None
        if item.tags is None:
            return found.above(self._threshold)
        return only_tagged(found, item.tags, self._threshold, item.unjudged)

    def _drawn(self, task: Task, photo: images.Photo, found: Detections) -> dict[Path, bytes]:
        item = task.item
        contents = {}
        if task.needs_picture:
            contents[self._layout.picture(item.stem)] = photo.with_boxes(found)
        if task.needs_crops:
            paths = self._layout.crops(item.stem, found.names)
            contents |= zip(paths, photo.crops(found), strict=True)
        return contents


def _frame(item: Item, frames: videos.FrameReader) -> np.ndarray | str | None:
    try:
        return None if item.frame is None else frames.read(Path(item.path), item.frame)
    except InputError as error:
        return str(error)
