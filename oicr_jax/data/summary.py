"""What was read, shown before anything trains."""

import collections
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data import advice, prepare
from oicr_jax.data.example import UNSPLIT, Dataset, Objects


@dataclass
class Findings:
    train: list[Dataset]  # its parts, with their photos checked
    test: list[Dataset] = field(default_factory=list)
    others: list[Dataset] = field(default_factory=list)  # the splits that a run does not use
    faults: list[str] = field(default_factory=list)  # in the splits that training can do without

    def skipped(self) -> dict[str, str]:
        """Every file that is neither trained nor tested on, and why."""
        used = [*self.train, *self.test]
        reasons = {
            str(example.photo): f'in the split "{part.split}", which is neither trained nor tested on'
            for part in self.others
            for example in part.examples
        }
        reasons |= {file: reason for part in [*self.others, *used] for file, reason in part.skipped.items()}
        photos = {str(example.photo) for part in used for example in part.examples}
        return {file: reason for file, reason in reasons.items() if file not in photos}

    def as_json(self) -> dict[str, Any]:
        def tags(parts: list[Dataset]) -> dict[str, list[str]]:
            return {_shown(e.photo): [part.classes[tag] for tag in e.tags] for part in parts for e in part.examples}

        boxes = {
            _shown(example.photo): _boxes_as_json(example.objects, part.classes)
            for part in [*self.train, *self.test]
            for example in part.examples
            if example.objects is not None
        }
        skipped = {_shown(file): reason for file, reason in self.skipped().items()}
        return {"train": tags(self.train), "test": tags(self.test), "skipped": skipped, "boxes": boxes}


def examine(data: ConfigDict, needs_test: bool = False, run_classes: str = "") -> Findings:
    """Reads every split. A fault in the test split is an error only if that is needed.

    `run_classes` are those of a run that is resumed, as `prepare.Splits` takes them.
    """
    splits = prepare.Splits(data, run_classes=run_classes)

    def checked(split: str, role: str) -> list[Dataset]:
        return [prepare.check_photos(part, data.workers) for part in splits.read(split, role, role == "train")]

    findings = Findings(checked(data.train_split, "train"))
    try:
        findings.test = checked(data.test_split, "test")
    except InputError as error:
        if needs_test:
            raise
        findings.faults.append(f"the test split cannot be read, so `evaluate` will fail. {error}")
        return findings
    if not re.search(r"20\d\d/", data.train_split):  # a run over several years has no one list of splits
        reader = splits.reader(None)
        used = {part.split for part in findings.train + findings.test}
        for split in reader.splits():
            try:
                findings.others += [] if split in used else [reader.read(split)]
            except InputError as error:
                findings.faults.append(f'the split "{split}", which is not used, cannot be read. {error}')
    return findings


def show(findings: Findings, most_files: int = sys.maxsize) -> None:
    """`most_files` is how many skipped files to name for each reason."""
    train = prepare.join(findings.train)
    tests = findings.test
    boxes = "boxes to evaluate on" if train.has_boxes else "no boxes"
    console.say(f"Read as {train.format or 'a dataset'}, with {boxes}.")
    for note in dict.fromkeys(note for part in findings.train + tests for note in part.notes):
        console.say(f"  {note}")
    if unboxed := sum(bool(e.unboxed) for part in [train, *tests] if part.has_boxes for e in part.examples):
        console.say(f"  {unboxed:,} photos have a tag with no box, so they are left out of that class's AP")
    if folders := _photo_folders([train, *tests]):
        console.say(f"The photos are in {console.some(folders)}.")

    roles = [(train, ", to train on"), *((t, ", to test on") for t in tests), *((o, "") for o in findings.others)]
    for part, role in roles:
        console.say(f"{part.title}: {len(part.examples)} images, {len(part.classes)} classes{role}")

    counts = [_counts(part) for part, _ in roles]
    names = dict.fromkeys(name for count in counts for name in count)
    titles = ["images of", *(console.printable(part.split) for part, _ in roles)]
    console.table(
        ["class", "images"] if titles[1:] == [UNSPLIT] else titles,
        [[name, *(str(count.get(name, 0)) for count in counts)] for name in names],
    )

    if untagged := [example.id for example in train.examples if not example.tags]:
        console.say(f"With no tag, so showing no class: {console.some(untagged)}")
    prepare.name_skipped({_shown(file): reason for file, reason in findings.skipped().items()}, most_files)
    for warning in (*findings.faults, *_warnings(train, tests)):
        console.warn(warning)


def _warnings(train: Dataset, tests: Sequence[Dataset]) -> Iterator[str]:
    yield from advice.about_tags(train)
    totals: collections.Counter[str] = collections.Counter()
    for part in (train, *tests):
        totals.update(_counts(part))
    yield from advice.about_names(totals)
    yield from advice.about_doubtful_classes(train)
    for test in tests:
        yield from advice.about_splits(train, test)


def _photo_folders(parts: Sequence[Dataset]) -> list[str]:
    """The folder that holds them all, or each folder where they share next to nothing."""
    parents = {e.photo.parent for part in parts for e in part.examples if isinstance(e.photo, Path)}
    folders = sorted({os.path.normpath(parent.absolute()) for parent in parents})
    if not folders or len({Path(folder).parts[:2] for folder in folders}) > 1:
        return folders
    return [os.path.commonpath(folders)]


def _boxes_as_json(objects: Objects, classes: Sequence[str]) -> list[dict[str, Any]]:
    boxes = objects.boxes.astype(float).round(2).tolist()
    return [{"class": classes[label], "box": box} for label, box in zip(objects.labels, boxes, strict=True)]


def _counts(dataset: Dataset) -> dict[str, int]:
    counts = collections.Counter(tag for example in dataset.examples for tag in example.tags)
    return {name: counts[i] for i, name in enumerate(dataset.classes)}


def _shown(photo: object) -> str:
    """A path below the current folder starts from it."""
    return str(photo).removeprefix(f"{Path.cwd()}{os.sep}")
