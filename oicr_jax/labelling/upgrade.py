"""Takes over a folder from a release that kept no ledger.

Its journal still holds the detections, so each file can be made again. One that comes out the same, byte for byte, is
ours. Any other counts as edited, as do the files of a photo that is no longer there to compare with.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from oicr_jax.base import console, files, ledger, limits
from oicr_jax.base.cache import digest
from oicr_jax.base.errors import InputError
from oicr_jax.inference.stream import Picture
from oicr_jax.labelling import images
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


def adopt_unedited(
    written: ledger.Ledger, inputs: Inputs, classes: tuple[str, ...], read: Callable[[Item], Picture]
) -> None:
    """It does nothing in a folder that has a ledger, or no plan."""
    plan = read_plan(Layout(written.folder))
    if any(written.paths()) or not plan.job:
        return

    console.say(f"Checking which files of an earlier release in {written.folder} are unedited.")
    layout = Layout(written.folder, tuple(name for name in plan.formats if name in FORMATS))
    items = [item._replace(drawn=None) for item in inputs.items]
    journal = _OldJournal(layout.journal, plan.job, items, classes)
    with contextlib.suppress(IndexError):  # the earlier detector had more classes
        for made in (_texts(layout, journal, inputs), _images(layout, journal, read)):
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


def _images(layout: Layout, journal: Journal, read: Callable[[Item], Picture]) -> Made:
    for index, item in enumerate(journal.items):
        if not journal.has(index):
            continue
        with contextlib.suppress(InputError):
            picture = read(item)
            found = from_record(journal.get(index), journal.classes)
            yield layout.picture(item.stem), images.with_boxes(item, picture, found)
            if copies := layout.copies(item.stem):
                yield from dict.fromkeys(copies, images.for_exports(item, picture)).items()
