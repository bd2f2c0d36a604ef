"""From the data settings and a split to a `Dataset` whose photos are checked and have proposals."""

import collections
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.base.text import fold
from oicr_jax.data import frames, photos
from oicr_jax.data.example import UNSPLIT, Dataset, Example
from oicr_jax.data.proposals import selection
from oicr_jax.data.proposals.search import searched
from oicr_jax.data.readers import Reader, choose_split, open_data
from oicr_jax.data.readers.source import Options


def read_parts(
    data: ConfigDict, split: str, role: str | None = None, required: bool = True, need_photos: bool = True
) -> list[Dataset]:
    """The annotations of each part of a split such as "trainval" or "2007/trainval+2012/trainval".

    See `choose_split` for the `role`. A split that is missing is an error if it is `required`.
    """
    return Splits(data, need_photos).read(split, role, required)


class Splits:
    """Opens the data once, to read several of its splits.

    `run_classes` are a run's own, with commas. They stay classes even where their names would mean "no tag".
    """

    def __init__(self, data: ConfigDict, need_photos: bool = True, run_classes: str = "") -> None:
        self.path = data.path
        options = Options(*(data[key] for key in Options._fields))
        options = options._replace(keep_classes=f"{options.keep_classes},{run_classes}")
        self.reader: Callable[[int | None], Reader] = cache(
            lambda year: open_data(data.path, year, data.year, need_photos, options)
        )

    def read(self, split: str, role: str | None = None, required: bool = True) -> list[Dataset]:
        parts = []
        for part in split.split("+"):
            year, name = (int(part[:4]), part[5:]) if re.match(r"20[0-9]{2}/", part) else (None, part)
            reader = self.reader(year)
            if (chosen := choose_split(reader, name, role)) is None:
                if not required:
                    return []
                raise InputError(f'{self.path}: has no split "{name}". {_choices(reader.splits(), role)}')
            parts.append(reader.read(chosen))
            if not parts[-1].examples:
                raise InputError(f"{self.path}: {parts[-1].description} has no labelled image. Label some.")
        return parts


def _choices(splits: list[str], role: str | None) -> str:
    if splits == [UNSPLIT]:
        return "It has no splits at all, so name none."
    setting = f" Name it with --config.data.{role}_split." if role else ""
    return f"Choose one of: {console.some(splits, 12)}.{setting}"


def prepare(parts: Sequence[Dataset], proposals: ConfigDict, workers: int = 0) -> Dataset:
    """Checks the photos, attaches the proposals that the settings select, and joins the parts.

    A recipe that finds its own boxes needs its backbone for that, so then each photo's proposals are left empty.
    """
    if proposals.method != "search" and not proposals.path:
        joined = join([check_photos(part, workers) for part in parts])
        none = np.zeros((0, 4), np.float32)
        return dataclasses.replace(
            joined, examples=[dataclasses.replace(e, proposals=none.view) for e in joined.examples]
        )
    examples: list[Example] = []
    skipped: dict[str, str] = {}
    for part in parts:
        checked = check_photos(part, workers)
        sources = find_proposals(checked, checked.examples, proposals, workers)
        examples += [
            dataclasses.replace(example, proposals=partial(_selected, source, example, proposals))
            for example, source in zip(checked.examples, sources, strict=True)
        ]
        skipped |= checked.skipped
        _name_odd_proposals(checked.examples, sources, proposals)
    return dataclasses.replace(join(parts), examples=examples, skipped=skipped)


def join(parts: Sequence[Dataset]) -> Dataset:
    if any(part.classes != parts[0].classes for part in parts):
        raise InputError(f"{parts[0].name}: splits with different classes cannot be joined. Use one of them.")
    return dataclasses.replace(
        parts[0],
        name="+".join(dict.fromkeys(part.name for part in parts)),
        split="+".join(dict.fromkeys(part.split for part in parts)),
        examples=[example for part in parts for example in part.examples],
        skipped={file: reason for part in parts for file, reason in part.skipped.items()},
    )


def check_photos(dataset: Dataset, workers: int = 0) -> Dataset:
    """Gives each example its photo's size and digest. One that cannot be decoded is skipped and named."""
    if dataset.listed:
        return dataset

    def inspect(example: Example) -> photos.PhotoInfo | str:
        try:
            return photos.inspect_photo(example.photo)
        except InputError as error:
            return str(error)

    results = [*zip(dataset.examples, parallel_map(inspect, dataset.examples, workers), strict=True)]
    decoded = [(example, info) for example, info in results if not isinstance(info, str)]
    failures = {str(e.photo): error.removeprefix(f"{e.photo}: ") for e, error in results if isinstance(error, str)}
    if not decoded:
        raise InputError(f"{dataset.name}: none of its photos can be read. The first: {results[0][1]}")

    examples = frames.on_photos(decoded, dataset.has_upright_boxes)
    listed = tuple(example.id for example in dataset.examples)
    return dataclasses.replace(dataset, examples=examples, skipped={**dataset.skipped, **failures}, listed=listed)


def find_proposals(
    dataset: Dataset, checked: Sequence[Example], proposals: ConfigDict, workers: int = 0
) -> list[Callable[[], np.ndarray]]:
    """For each checked example of `dataset`, a function that gives all its boxes."""
    if not proposals.path:
        return searched(checked, proposals, workers)
    from oicr_jax.data.proposals.files import import_proposals  # SciPy would slow `oicr check` down

    return [boxes.view for boxes in import_proposals(Path(proposals.path).expanduser(), dataset, checked)]


def with_classes(dataset: Dataset, classes: tuple[str, ...]) -> Dataset:
    """Relabels `dataset` by name for a model that knows `classes`. Objects of other classes are left out."""
    if dataset.classes == classes:
        return dataset
    known = {fold(name): index for index, name in enumerate(classes)}
    new = np.array([known.get(fold(name), -1) for name in dataset.classes], int)
    if dataset.annotated and (new < 0).all():
        raise InputError(
            f"{dataset.name}: its classes ({console.some(dataset.classes)}) are not the checkpoint's "
            f"({console.some(classes)}). Pass matching --data, or use `oicr predict` for boxes alone."
        )
    if unknown := [name for name, index in zip(dataset.classes, new, strict=True) if index < 0]:
        console.warn(f"{dataset.name}: not scored, as the checkpoint lacks these classes: {console.some(unknown)}")

    ids = None
    if dataset.category_ids:
        theirs = dict(zip(new.tolist(), dataset.category_ids, strict=True))
        spare = max(dataset.category_ids) + 1
        ids = tuple(theirs.get(index, spare + index) for index in range(len(classes)))

    examples = [example.relabelled(new) for example in dataset.examples]
    return dataclasses.replace(dataset, classes=classes, examples=examples, category_ids=ids)


def name_skipped(skipped: Mapping[str, str], most: int = 5) -> None:
    """Names the first few files for each reason."""
    by_reason = collections.defaultdict(list)
    for file, reason in skipped.items():
        by_reason[reason].append(file)
    for reason, files in by_reason.items():
        listing = "".join(f"\n  {file}" for file in files[:most]) + ("\n  ..." if len(files) > most else "")
        console.warn(f"skipped {len(files)} files: {reason}{listing}" if files[1:] else f"skipped {files[0]}: {reason}")


def _selected(source: Callable[[], np.ndarray], example: Example, settings: ConfigDict) -> np.ndarray:
    return selection.select(source(), example.height, example.width, settings)


def _name_odd_proposals(
    examples: Sequence[Example], sources: Sequence[Callable[[], np.ndarray]], settings: ConfigDict
) -> None:
    counts = [
        (example.id, len(selection.large_enough(source(), example.height, example.width, settings)))
        for example, source in zip(examples, sources, strict=True)
    ]
    if none := [id_ for id_, count in counts if count == 0]:
        console.warn(f"no proposal is large enough, so the whole image is the only one: {console.some(none)}")
    # Merging may bring an image under the cap, so those that seem over it are counted again.
    over = [
        example.id
        for example, source, (_, count) in zip(examples, sources, counts, strict=True)
        if count > settings.max_count and len(_selected(source, example, settings)) == settings.max_count
    ]
    if over:
        console.say(f"Keeping the best or largest {settings.max_count} proposals of {console.some(over, 3)}.")
