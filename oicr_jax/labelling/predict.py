"""Runs a detector over photos and videos, and writes what it finds as it goes."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import console, hosts
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.code import code_digest
from oicr_jax.base.errors import InputError
from oicr_jax.base.ledger import Ledger
from oicr_jax.config import recipe
from oicr_jax.data.boxes import CheckedPhotos
from oicr_jax.data.shapes import Size
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.stream import Stream
from oicr_jax.labelling import images, output, sharing, upgrade, videos
from oicr_jax.labelling.exports import ALL_FORMATS, detections
from oicr_jax.labelling.inputs import Inputs, Video
from oicr_jax.labelling.journal import Journal, from_record
from oicr_jax.labelling.labeller import Labeller, Task
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.tags import Tags, only_tagged

__all__ = ["Summary", "only_tagged", "predict"]


class Summary(NamedTuple):
    photos: int
    frames: int
    boxes: int
    failed: int
    checked: int = 0  # the photos whose boxes are a person's
    largest: Size = (0, 0)  # of the photos and frames


def predict(
    ensemble: Predictor,
    sources: Sequence[Path],
    out: Path,
    threshold: float | None = None,
    formats: Sequence[str] = (),
    tags: Tags | None = None,
    every: int = 1,
    *,
    boxes: CheckedPhotos | None = None,
    pictures: bool = True,
    crops: bool = False,
) -> Summary | None:
    """Labels what `out` still lacks. Only the first host needs `tags` and `boxes`, and only it gets a summary."""
    threshold = ensemble.config.test.score_threshold if threshold is None else threshold
    layout = Layout(out, tuple(sorted({*formats})), pictures, crops)
    stream = Stream(ensemble)
    job = _job(ensemble, threshold)
    command = digest(job, layout.subfolders, pictures, [*map(str, sources)], every)
    if not hosts.is_first():
        _help_first_host(stream, threshold, layout, command)
        return None

    inputs = Inputs(sources, out, tags, every)
    classes = ensemble.classes if boxes is None else inputs.add_boxes(boxes, ensemble.classes)
    with output.locked(layout) as written:
        sharing.check_hosts_agree(command, layout)
        labeller = Labeller(stream, classes, threshold, layout, written)
        journal = Journal(layout.journal, job, inputs.items, classes)
        upgrade.adopt_unedited(written, inputs, ensemble.classes)

        folder = output.Output(layout, written, inputs, journal)
        folder.check(lambda item: images.for_exports(item, labeller.picture(item)))
        if folder.has_earlier_files:
            _check_labels_something(journal, labeller, layout, written, len(inputs.failed))
        folder.begin()

        sharing.from_first([*classes])
        failed = [*inputs.failed.values(), *_complete(journal, labeller, layout, written)]
        _write_results(journal, inputs, layout, written, failed)
        folder.finish()
        hosts.barrier()
        return _summary(journal, len(failed))


def _job(ensemble: Predictor, threshold: float) -> str:
    """A hash of all that the detections in a photo depend on."""
    members = [(arrays_digest(m.weights), recipe(m.config), m.config.model.preprocessing) for m in ensemble.members]
    return digest(members, ensemble.settings, ensemble.classes, float(threshold), code_digest())


def _help_first_host(stream: Stream, threshold: float, layout: Layout, command: str) -> None:
    sharing.check_hosts_agree(command, layout)
    classes = tuple(sharing.from_first([]))  # they come once the folder is ready
    with contextlib.closing(Ledger(layout.folder, output.COMMAND)) as written:
        for _ in sharing.shared(Labeller(stream, classes, threshold, layout, written), []):
            pass
    hosts.barrier()  # at its exit JAX waits only minutes for the first host, which has the exports to write


def _check_labels_something(journal: Journal, labeller: Labeller, layout: Layout, written: Ledger, failed: int) -> None:
    """An earlier run's files go only once one photo is known to get through, from decoding to drawing."""
    indices = range(len(journal.items))
    if any(_is_complete(journal, index, layout, written) for index in indices):
        return

    reasons = []
    for task in _tasks(journal, indices):
        result = labeller.try_out(task)
        if not isinstance(result, str):
            return
        reasons.append(result)

    for reason in reasons:
        console.warn(f"skipped {reason}")
    raise InputError(
        f"none of the {failed + len(reasons)} photos could be read, so {layout.folder} is as it was. "
        "See the warnings above."
    )


def _is_complete(journal: Journal, index: int, layout: Layout, written: Ledger) -> bool:
    if not journal.has(index):
        return False

    stem = journal.items[index].stem
    paths = layout.images(stem)
    if layout.has_crops:
        paths += layout.crops(stem, from_record(journal.get(index), journal.classes))
    return all(output.is_written(path, written) for path in paths)


def _tasks(journal: Journal, indices: Sequence[int]) -> Iterator[Task]:
    return ((journal.items[index], journal.get(index) if journal.has(index) else None) for index in indices)


def _complete(journal: Journal, labeller: Labeller, layout: Layout, written: Ledger) -> list[str]:
    """Fills the journal. Photos that fail get a message and no line, so the next run tries them again."""
    total = len(journal.items)
    left = [index for index in range(total) if not _is_complete(journal, index, layout, written)]
    if done := total - len(left):
        console.say(f"Resuming: {done} of {total} are done.")

    failed = []
    with console.progress("Detecting", total, done) as advance:
        for index, result in zip(left, sharing.shared(labeller, _tasks(journal, left)), strict=True):
            if isinstance(result, str):
                console.warn(f"skipped {result}")
                failed.append(result)
                journal.forget(index)
            elif not journal.has(index):
                journal.add(index, result)
            advance()
    return failed


def _write_results(journal: Journal, inputs: Inputs, layout: Layout, written: Ledger, failed: Sequence[str]) -> None:
    for name in layout.formats:
        for file, content in ALL_FORMATS[name].files(journal, journal.classes):
            written.write(layout.folder / name / file, content)

    for video in inputs.videos if layout.has_pictures else ():
        _write_video(video, journal, layout, written)

    more = {"videos": [video._asdict() for video in inputs.videos]} if inputs.videos else {}
    written.write(layout.detections, detections.content(journal, journal.classes, failed, **more))


def _write_video(video: Video, journal: Journal, layout: Layout, written: Ledger) -> None:
    frames = [item for index, item in enumerate(journal.items) if item.file == video.file and journal.has(index)]
    if not frames:
        return

    pictures = [layout.picture(item.stem) for item in frames]
    times = [item.seconds or 0.0 for item in frames]
    with written.writing(layout.folder / video.drawn, suffix=".mp4") as draft:
        videos.write_video(draft, pictures, times, video.frames_per_second / video.every)


def _summary(journal: Journal, failed: int) -> Summary:
    labelled = [item for index, item in enumerate(journal.items) if journal.has(index)]
    frames = sum(item.frame is not None for item in labelled)
    return Summary(
        photos=len(labelled) - frames,
        frames=frames,
        boxes=sum(len(prediction.found) for prediction in journal),
        failed=failed,
        checked=sum(item.drawn is not None for item in labelled),
        largest=max(((prediction.height, prediction.width) for prediction in journal), key=max, default=(0, 0)),
    )
