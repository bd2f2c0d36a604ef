"""One host's work on its photos: read, detect, and write the images."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.base.ledger import Ledger
from oicr_jax.base.parallel import parallel_map
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.stream import Picture, Stream
from oicr_jax.labelling import images, videos
from oicr_jax.labelling.inputs import Item
from oicr_jax.labelling.journal import Record, from_record, to_record
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.output import is_written
from oicr_jax.labelling.tags import only_tagged

PERSONS_SCORE = 1.0

Task = tuple[Item, Record | None]  # with its detections, if only its files are missing
Result = Record | str  # or why it could not be read
Started = tuple[Task, np.ndarray | str | None]  # with its frame, if it is of a video, or why that could not be read
Read = tuple[Task, Picture | str]


class Labeller:
    """It uses all of the host's devices."""

    def __init__(
        self, stream: Stream, classes: tuple[str, ...], threshold: float, layout: Layout, written: Ledger
    ) -> None:
        self._stream = stream
        self._classes = classes
        self._threshold = threshold
        self._layout = layout
        self._written = written
        self._frames = videos.FrameReader()

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Result]:
        return parallel_map(lambda pair: self._label(*pair, writes=True), self._detected(tasks))

    def try_out(self, task: Task) -> Result:
        """Does everything but write."""
        (pair,) = self._detected([task])
        return self._label(*pair, writes=False)

    def picture(self, item: Item) -> Picture:
        """The photo or the frame, as the detector takes it."""
        if item.frame is None:
            return self._stream.read(Path(item.file))
        return Picture.of(self._frames.read(Path(item.file), item.frame))

    def _detected(self, tasks: Iterable[Task]) -> Iterator[tuple[Read, Detections | None]]:
        # A video's frames are decoded here, in order; photos are decoded by the stream's threads.
        started = ((task, self._frame(task[0])) for task in tasks)
        return self._stream(started, self._read)

    def _frame(self, item: Item) -> np.ndarray | str | None:
        try:
            return None if item.frame is None else self.picture(item).pixels
        except InputError as error:
            return str(error)

    def _read(self, started: Started) -> tuple[Read, Picture | None]:
        """The picture or why there is none, and the picture again if it still needs its detections."""
        task, frame = started
        item, record = task
        if isinstance(frame, str):
            return (task, frame), None
        try:
            picture = self.picture(item) if frame is None else Picture.of(frame)
        except InputError as error:
            return (task, str(error)), None

        has_boxes = record is not None or item.drawn is not None
        return (task, picture), None if has_boxes else picture

    def _label(self, read: Read, found: Detections | None, writes: bool) -> Result:
        (item, earlier), picture = read
        if isinstance(picture, str):
            return picture

        record = earlier or to_record(self._kept(item, found), *picture.size)
        try:
            contents = self._images(item, picture, from_record(record, self._classes), only_missing=bool(earlier))
        except InputError as error:
            return str(error)

        if writes:
            for path, content in contents.items():
                self._written.write(path, content)
        return record

    def _kept(self, item: Item, found: Detections | None) -> Detections:
        if item.drawn is not None:
            return from_record(item.drawn | {"scores": [PERSONS_SCORE] * len(item.drawn["labels"])}, self._classes)

        assert found is not None
        if item.tags is None:
            return found.select(found.scores >= self._threshold)
        return only_tagged(found, item.tags, self._threshold, item.unjudged)

    def _images(self, item: Item, picture: Picture, found: Detections, only_missing: bool) -> dict[Path, bytes]:
        def is_needed(path: Path) -> bool:
            return not (only_missing and is_written(path, self._written))

        contents = {}
        if self._layout.has_pictures and is_needed(path := self._layout.picture(item.stem)):
            contents[path] = images.with_boxes(item, picture, found)

        if copies := [*filter(is_needed, self._layout.copies(item.stem))]:
            contents |= dict.fromkeys(copies, images.for_exports(item, picture))

        crops = self._layout.crops(item.stem, found)
        if any(map(is_needed, crops)):
            pairs = zip(crops, images.crops(item, picture, found), strict=True)
            contents |= {path: content for path, content in pairs if is_needed(path)}
        return contents
