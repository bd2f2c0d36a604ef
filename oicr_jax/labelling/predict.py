"""Runs a detector over photos and videos, and writes what it finds as it goes.

The first host lists the work, deals it out and keeps the journal. Each host writes the pictures of its own share.
"""

import contextlib
import dataclasses
import itertools
import json
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oicr_jax.base import console, files, hosts, limits
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.config import recipe
from oicr_jax.data import photos
from oicr_jax.data.decoding import END_OF_JPEG
from oicr_jax.data.readers.names import fold
from oicr_jax.inference import drawing
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.ensemble import Ensemble
from oicr_jax.inference.stream import Picture, Stream
from oicr_jax.inference.traces import code_digest
from oicr_jax.labelling import exports, videos
from oicr_jax.labelling.inputs import Inputs, Item, Tags
from oicr_jax.labelling.journal import Journal, Record, from_record, to_record
from oicr_jax.labelling.output import Output

_PHOTOS_PER_EXCHANGE = 128  # for each host

Task = tuple[Item, Record | None]  # with its detections, if only its files are missing
Result = Record | str  # or why it could not be read
Work = Callable[[Iterable[Task]], Iterator[Result]]


class Summary(NamedTuple):
    photos: int
    frames: int
    boxes: int
    failed: int


def predict(
    ensemble: Ensemble,
    sources: Sequence[Path],
    out: Path,
    threshold: float | None = None,
    formats: Sequence[str] = (),
    tags: Tags | None = None,
    every: int = 1,
) -> Summary | None:
    """Labels what `out` still lacks. Only the first host gets a summary. See `only_tagged` for `tags`."""
    threshold = ensemble.config.test.score_threshold if threshold is None else threshold
    members = [(arrays_digest(m.weights), recipe(m.config), m.config.model.preprocessing) for m in ensemble.members]
    job, output = digest(members, ensemble.classes, float(threshold), code_digest()), Output(out, formats)
    work, command = _Labeller(ensemble, threshold, output), digest(job, output.formats, [*map(str, sources)], every)
    if not hosts.is_first():
        _check_hosts_agree(command, output)
        for _ in _shared(work, []):
            pass
        hosts.gather(b"")  # at its exit JAX waits only minutes for the first host, which has the exports to write
        return None

    inputs = Inputs(sources, out, tags, every)
    output.check_spares(inputs)
    with output.locked():
        _check_hosts_agree(command, output)
        journal = Journal(output.state / "journal.jsonl", job, inputs.items, ensemble.classes)
        output.begin(inputs, journal)
        exports.write_detections(output.detections, [], ensemble.classes, [], finished=False)  # marks the folder
        failed = [*inputs.failed.values(), *_complete(journal, output, work)]
        _write_results(journal, inputs, output, failed)
        hosts.gather(b"")
        counts = np.zeros(3, int)
        for prediction in journal:
            is_frame = "frame" in prediction.origin
            counts += not is_frame, is_frame, len(prediction.found)
        return Summary._make([*counts.tolist(), len(failed)])


def only_tagged(found: Detections, tags: Sequence[str], threshold: float) -> Detections:
    """See `Detections.given_tags`; `tags` are folded names."""
    return found.given_tags([label for label, name in enumerate(found.classes) if fold(name) in tags], threshold)


def _complete(journal: Journal, output: Output, work: Work) -> list[str]:
    """Fills the journal. Photos that fail get a message and no line, so the next run tries them again."""
    items, failed = journal.items, []
    left = [
        i for i, item in enumerate(items) if not (journal.has(i) and all(map(_is_written, output.images(item.stem))))
    ]
    if done := len(items) - len(left):
        console.say(f"Resuming: {done} of {len(items)} are done.")
    tasks = ((items[index], journal.get(index) if journal.has(index) else None) for index in left)
    with console.progress("Detecting", len(items), done) as advance:
        for index, result in zip(left, _shared(work, tasks), strict=True):
            if isinstance(result, str):
                console.warn(f"skipped {result}")
                failed.append(result)
                journal.forget(index)
                output.remove(items[index].stem, output.formats)
            elif not journal.has(index):
                journal.add(index, result)
            advance()
    return failed


def _write_results(journal: Journal, inputs: Inputs, output: Output, failed: Sequence[str]) -> None:
    for name in output.formats:
        exports.FORMATS[name].write(output.path / name, journal, journal.classes)
    for video in inputs.videos:
        stems = (item.stem for i, item in enumerate(inputs.items) if item.file == video.file and journal.has(i))
        pictures = (output.images(stem)[0] for stem in stems)
        videos.write_video(output.path / video.drawn, pictures, video.frames_per_second / video.every)
    more = {"videos": [video._asdict() for video in inputs.videos]} if inputs.videos else {}
    exports.write_detections(output.detections, journal, journal.classes, failed, **more)


class _Labeller:
    """Reads, detects and writes the images of one host's tasks, on all of its devices."""

    def __init__(self, ensemble: Ensemble, threshold: float, output: Output) -> None:
        self._classes, self._threshold, self._output = ensemble.classes, threshold, output
        self._stream, self._frames = Stream(ensemble), videos.FrameReader()

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Result]:
        # A video's frames are decoded here, in order; photos are decoded by the threads.
        started = ((task, self._frame(task[0])) for task in tasks)
        return parallel_map(lambda pair: self._write(*pair[0], pair[1]), self._stream(started, self._read))

    def _frame(self, item: Item) -> np.ndarray | str | None:
        try:
            return None if item.frame is None else self._frames.read(Path(item.file), item.frame)
        except InputError as error:
            return str(error)

    def _read(self, job: tuple[Task, np.ndarray | str | None]) -> tuple[tuple[Task, Picture | str], Picture | None]:
        """The picture or why there is none, and the picture again if it still needs its detections."""
        (item, record), frame = job
        if isinstance(frame, str):
            return (job[0], frame), None
        try:
            picture = self._stream.read(Path(item.file)) if frame is None else Picture.of(frame)
        except InputError as error:
            return (job[0], str(error)), None
        return (job[0], picture), picture if record is None else None

    def _write(self, task: Task, picture: Picture | str, found: Detections | None) -> Result:
        if isinstance(picture, str):
            return picture
        (item, record), (pixels, size) = task, picture
        drawn, *copies = self._output.images(item.stem)
        try:
            content = _for_exports(item, picture) if copies else b""
        except InputError as error:
            return str(error)
        if found is not None:
            is_kept = found.scores >= self._threshold
            found = found.select(is_kept) if item.tags is None else only_tagged(found, item.tags, self._threshold)
            record = to_record(found, *size)
        assert record is not None
        found, zoom = from_record(record, self._classes), np.float32(max(pixels.shape[:2]) / max(size))
        files.write_atomically(drawn, drawing.jpeg(dataclasses.replace(found, boxes=found.boxes * zoom).draw(pixels)))
        for copy in copies:
            files.write_atomically(copy, content)
        return record


def _shared(work: Work, tasks: Iterable[Task]) -> Iterator[Result]:
    """The results of the first host's `tasks`, in order. Every host must go through all of them."""
    (me, count), tasks = hosts.place(), iter(tasks)
    if count == 1:
        yield from work(tasks)
        return
    while batch := _exchange([*itertools.islice(tasks, _PHOTOS_PER_EXCHANGE * count)])[0]:
        shares = _exchange([*work((Item(*item), record) for item, record in batch[me::count])])
        yield from (shares[turn % count][turn // count] for turn in range(len(batch)))


def _exchange(values: list) -> list[list]:
    return [json.loads(text) for text in hosts.gather(json.dumps(values).encode())]


def _check_hosts_agree(command: str, output: Output) -> None:
    """The others must find a file that the first has just written."""
    if hosts.place()[1] == 1:
        return
    mark = output.state / f".{uuid.uuid4().hex}.partial"
    if hosts.is_first():
        with files.writing(mark):
            mark.touch()
    is_shared = (output.state / _exchange([mark.name])[0][0]).exists()
    if any(theirs != [command, True] for theirs in _exchange([command, is_shared])):
        raise InputError(
            f"{output.path}: the hosts differ in their photos, model or settings, or do not all see this folder. Give "
            "each the same command, and an --out on a file system that they share. To run each alone: --num-hosts 1."
        )


def _is_written(path: Path) -> bool:
    """A power cut can leave a file empty."""
    with contextlib.suppress(OSError):
        return path.stat().st_size > 0
    return False


def _for_exports(item: Item, picture: Picture) -> bytes:
    """Many tools ignore EXIF, so an export holds pixels that need none. Only a plain JPEG is copied as it is."""
    path, (pixels, size) = Path(item.file), picture
    if item.frame is None:
        content = files.read_limited(path, limits.PHOTO_BYTES)
        is_whole = content.startswith(b"\xff\xd8") and content.endswith(END_OF_JPEG)
        if is_whole and photos.inspect_photo(path).orientation == 1:
            return content
    return drawing.jpeg(pixels if pixels.shape[:2] == size else photos.read_photo(path), quality=95)
