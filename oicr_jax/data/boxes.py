"""`--boxes`: the boxes that a person has drawn or checked, and the photos that they belong to."""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data import copies, prepare
from oicr_jax.data.example import Dataset, DrawnBoxes, Example, PhotoFile
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options


class CheckedPhoto(NamedTuple):
    photo: PhotoFile
    digest: str
    drawn: DrawnBoxes


@dataclasses.dataclass(frozen=True)
class CheckedPhotos:
    """The photos of `--boxes`. Each is fully labelled: whatever has no box is background."""

    source: str
    photos: Sequence[CheckedPhoto]

    def match(
        self, photos: Sequence[PhotoFile], digests: Sequence[str] = (), workers: int = 0
    ) -> list[DrawnBoxes | None]:
        """The boxes of each of `photos`, or None. It warns of checked photos that are not among them.

        `digests` are those of `Example`, and spare reading the photos again.
        """
        by_digest = collections.defaultdict(list)
        for checked in self.photos:
            by_digest[checked.digest].append(checked)
        found = copies.find_copies(photos, digests, {c.digest: c.photo for c in self.photos}, workers)
        self._warn_of_unused({digest for own in found for digest in own})

        alike = collections.defaultdict(list)  # the indices of the photos that show one picture
        for index, own in enumerate(found):
            if own:
                alike[own].append(index)

        boxes: dict[int, DrawnBoxes | None] = {}
        for own, indices in alike.items():
            candidates = [checked for digest in own for checked in by_digest[digest]]
            boxes.update(zip(indices, self._share_out(candidates, [photos[i] for i in indices]), strict=True))
        return [boxes.get(index) for index in range(len(photos))]

    def _share_out(self, checked: Sequence[CheckedPhoto], photos: Sequence[PhotoFile]) -> list[DrawnBoxes | None]:
        """All of these show one picture. Where the person's boxes differ, each photo gets those of its own copy."""
        first = checked[0].drawn
        if all(_are_same(first, other.drawn) for other in checked):
            return [first] * len(photos)

        pairs = copies.pair_by_name(photos, [other.photo for other in checked])
        if unpaired := [str(photo) for photo, index in zip(photos, pairs, strict=True) if index is None]:
            console.warn(
                f"{self.source}: has several copies of one picture with different boxes, and their names do not tell "
                f"which is meant for {console.some(unpaired)}. None is used there. Name each copy as its photo."
            )
        return [None if index is None else checked[index].drawn for index in pairs]

    def _warn_of_unused(self, used: set[str]) -> None:
        if unused := [str(checked.photo) for checked in self.photos if checked.digest not in used]:
            console.warn(
                f"{self.source}: not used, as no photo that was given shows the very same picture (a copy that was "
                f"resized or edited does not count): {console.some(unused)}"
            )


def read_boxes(spec: str, classes: Sequence[str] = (), encoding: str = "", workers: int = 0) -> CheckedPhotos:
    """Reads every split of anything with boxes that `--data` opens.

    `classes` are the detector's. They stay classes even where their names would otherwise mean "no tag".
    """
    if not Path(spec).expanduser().exists() and ":" not in spec:
        raise InputError(f"{spec}: no such file or folder. Pass --boxes the export of a labelling tool.")
    reader = open_data(spec, options=Options(encoding=encoding, keep_classes=",".join(classes)))
    splits = [split for split in map(reader.read, reader.splits()) if split.annotated and split.examples]

    has_tags = any(example.tags for split in splits for example in split.examples)
    if has_tags and not any(split.has_boxes for split in splits):
        raise InputError(f"{spec}: holds tags, but no boxes. Pass it to --data, or export the boxes too.")

    checked = {str(one.photo): one for one in _fully_labelled(spec, splits, workers)}  # splits may overlap
    if not checked:
        raise InputError(f"{spec}: no photo in it has been checked by a person. Label some, and export it again.")
    return CheckedPhotos(spec, [*checked.values()])


def with_boxes(
    train: Sequence[Dataset], test: Sequence[Dataset], spec: str, encoding: str = "", workers: int = 0
) -> list[Dataset]:
    """The parts of `train`, in which each photo of `--boxes` has `drawn` set, and the tags that its boxes give."""
    train = [prepare.check_photos(part, workers) for part in train]
    test = [prepare.check_photos(part, workers) for part in test]
    checked = read_boxes(spec, train[0].classes, encoding, workers)

    tested = [example for part in test for example in part.examples]
    examples = [example for part in train for example in part.examples] + tested
    examples = [*{str(example.photo): example for example in examples}.values()]  # splits may overlap
    matches = checked.match([e.photo for e in examples], [e.digest for e in examples], workers)
    boxed = [(example, boxes) for example, boxes in zip(examples, matches, strict=True) if boxes is not None]

    withheld = {example.digest for example in tested} & {example.digest for example, _ in boxed}
    if withheld:
        names = console.some([example.id for example in tested if example.digest in withheld])
        console.warn(f"{spec}: the boxes of photos in the test split are left out, to keep its figures fair: {names}")
    drawn = {str(example.photo): boxes for example, boxes in boxed if example.digest not in withheld}

    parts = [_with_drawn(part, drawn) for part in train]
    _report(spec, prepare.join(train), prepare.join(parts))
    return parts


def count_boxed(dataset: Dataset) -> int:
    return sum(example.drawn is not None for example in dataset.examples)


def _fully_labelled(spec: str, splits: Sequence[Dataset], workers: int) -> Iterator[CheckedPhoto]:
    left_out: dict[str, str] = {}
    for split in splits:
        faults = {str(example.photo): _why_not_checked(example) for example in split.examples}
        left_out |= {photo: fault for photo, fault in faults.items() if fault}
        examples = [example for example in split.examples if not faults[str(example.photo)]]
        if not examples:
            continue

        decoded = prepare.check_photos(dataclasses.replace(split, examples=examples, skipped={}), workers)
        left_out |= decoded.skipped
        for example in decoded.examples:
            yield CheckedPhoto(example.photo, example.digest, _drawn_boxes(example, split.classes))

    prepare.name_skipped({photo: f"{reason} (in {spec})" for photo, reason in left_out.items()})


def _why_not_checked(example: Example) -> str:
    if example.unchecked:
        return example.unchecked
    return "one of its tags has no box" if example.unboxed else ""


def _drawn_boxes(example: Example, classes: Sequence[str]) -> DrawnBoxes:
    objects = example.objects
    if objects is None:
        return DrawnBoxes(np.zeros((0, 4), np.float32), (), np.zeros(0, bool))
    return DrawnBoxes(objects.boxes, tuple(classes[label] for label in objects.labels), objects.difficult)


def _are_same(one: DrawnBoxes, other: DrawnBoxes) -> bool:
    return one.names == other.names and np.array_equal(one.boxes, other.boxes)


def _with_drawn(dataset: Dataset, drawn: dict[str, DrawnBoxes]) -> Dataset:
    def labelled(example: Example) -> Example:
        if (boxes := drawn.get(str(example.photo))) is None:
            return example
        return dataclasses.replace(example, drawn=boxes, tags=boxes.of_classes(dataset.classes).tags, unjudged=())

    return dataclasses.replace(dataset, examples=[*map(labelled, dataset.examples)])


def _report(spec: str, before: Dataset, after: Dataset) -> None:
    drawn = [example.drawn for example in after.examples if example.drawn is not None]
    if not drawn:
        raise InputError(f"{spec}: none of its photos is one to train on. Add them to --data, or leave out --boxes.")

    names = [name for boxes in drawn for name in boxes.names]
    known = {fold(name) for name in after.classes}
    unknown = [name for name in names if fold(name) not in known]
    if names and unknown == names:
        raise InputError(
            f"{spec}: its classes ({console.some(sorted(set(names)))}) are not those of the tags "
            f"({console.some(after.classes)}). Give them the same names."
        )
    if unknown:
        console.warn(f"{spec}: boxes of classes that --data lacks are not used: {console.some(sorted(set(unknown)))}")

    empty = sum(not boxes.names for boxes in drawn)
    console.say(f"Using {len(names) - len(unknown)} boxes on {len(drawn)} checked photos ({empty} empty) from {spec}.")

    pairs = zip(before.examples, after.examples, strict=True)
    if retagged := [old.id for old, new in pairs if old.tags != new.tags]:
        console.say(f"Where the boxes and the tags disagree, the boxes count: {console.some(retagged)}")
