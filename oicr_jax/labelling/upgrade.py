"""Takes over a folder from a release that kept no ledger.

Its journal still holds the detections, so each file can be made again. One that comes out the same, byte for byte, is
ours. Any other counts as edited, as do the files of a photo that is no longer there to compare with, and those
of a detector with other classes, whose names the journal does not hold.
"""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from oicr_jax.base import console, files, ledger, limits
from oicr_jax.base.cache import digest
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.data.picture import Picture
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling import images, videos
from oicr_jax.labelling.exports import FORMATS, detections, yolo
from oicr_jax.labelling.inputs import Inputs, Item
from oicr_jax.labelling.journal import Journal, from_record
from oicr_jax.labelling.layout import Layout
from oicr_jax.labelling.output import read_plan

_OLD_FIELDS = 6  # of an item, up to its seconds

Made = Iterator[tuple[Path, bytes | Iterable[bytes]]]


class _OldJournal(Journal):
    def key(self, item: Item) -> str:
        return digest(self.job, item[:_OLD_FIELDS])[:32]


def adopt_unedited(written: ledger.Ledger, inputs: Inputs, classes: tuple[str, ...]) -> None:
    """It does nothing in a folder that has a ledger, or no plan."""
    plan = read_plan(Layout(written.folder))
    if any(written.paths()) or not plan.job:
        return

    console.say(f"Checking which files of an earlier release in {written.folder} are unedited.")
    layout = Layout(written.folder, tuple(name for name in plan.formats if name in FORMATS))
    items = [item._replace(drawn=None) for item in inputs.items]
    journal = _OldJournal(layout.journal, plan.job, items, classes)
    with contextlib.suppress(IndexError):  # the earlier detector had more classes
        for made in (_texts(layout, journal, inputs), _images(layout, journal), _videos(layout, inputs)):
            for path, content in made:
                written.adopt(path, ledger.sha256_of(content))


def _texts(layout: Layout, journal: Journal, inputs: Inputs) -> Made:
    yield layout.detections, detections.content([], journal.classes, [], finished=False)
    with contextlib.suppress(InputError, KeyError, TypeError):
        failed = files.read_json(layout.detections, limits.JSON_BYTES)["failed"]
        more = {"videos": [video._asdict() for video in inputs.videos]} if inputs.videos else {}
        yield layout.detections, detections.content(journal, journal.classes, failed, **more)

    yield layout.folder / "yolo/data.yaml", yolo.description(journal.classes, "images", "images")
    for name in layout.formats:
        for file, content in FORMATS[name].files(journal, journal.classes):
            yield layout.folder / name / file, content


def _images(layout: Layout, journal: Journal) -> Made:
    with videos.FrameReader() as frames:
        for index, item in enumerate(journal.items):
            if journal.has(index):
                with contextlib.suppress(InputError):
                    yield from _images_of(item, from_record(journal.get(index), journal.classes), layout, frames)


def _images_of(item: Item, found: Detections, layout: Layout, frames: videos.FrameReader) -> Made:
    """The earlier picture's size tells how far its detector had the photo reduced."""
    side = limits.PHOTO_PIXELS
    with contextlib.suppress(InputError), photos.header_of(layout.picture(item.stem)) as header:
        side = max(header.size)

    if item.frame is None:
        picture = Picture.read(Path(item.file), side - 1)  # a reduced side was rounded up
    else:
        picture = Picture.of(frames.read(Path(item.file), item.frame))

    yield layout.picture(item.stem), images.with_boxes(item, picture, found, side)
    if copies := layout.copies(item.stem):
        yield from dict.fromkeys(copies, images.for_exports(item, picture)).items()


def _videos(layout: Layout, inputs: Inputs) -> Made:
    """They showed each picture for one frame."""
    for video in inputs.videos:
        pictures = [layout.picture(item.stem) for item in inputs.items if item.file == video.file]
        rate = video.frames_per_second / video.every
        times = [number / rate for number in range(len(pictures))]
        with contextlib.suppress(InputError, OSError), tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "video.mp4")
            videos.write_video(draft, pictures, times, rate)
            yield layout.folder / video.drawn, draft.read_bytes()
