"""`--tags`: which classes may be boxed in each photo."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.text import fold
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from oicr_jax.inference.detections import Detections


class PhotoTags(NamedTuple):
    """Every class that it does not name is known to be absent."""

    photo: Path  # relative, unless the tags' own path is absolute
    present: list[str]
    unjudged: list[str]  # nobody has said whether these are there


Tags = Mapping[Path, PhotoTags]  # by real path


def read_tags(data: str, options: Options | None = None, boxes_are_used: bool = False) -> Tags:
    """Each photo's tags, from every split of anything that --data takes."""
    reader = open_data(data, options=options)
    tags = {}
    has_boxes = False
    for dataset in map(reader.read, reader.splits()):
        has_boxes = has_boxes or dataset.has_boxes
        for example in dataset.examples:
            own = _tags_of(example, dataset, data)
            if dataset.annotated or own.unjudged:
                tags[own.photo.resolve()] = own

    if has_boxes and not boxes_are_used:
        console.warn(f"{data} has boxes, which were not used: --tags takes only its tags. To keep them, add --boxes.")
    return tags


def only_tagged(found: Detections, tags: Sequence[str], threshold: float, unjudged: Sequence[str] = ()) -> Detections:
    """As `Detections.given_tags`, by names. The threshold alone decides for what nobody has judged."""

    def is_of(names: Sequence[str]) -> np.ndarray:
        folded = {*map(fold, names)}
        return np.isin(found.labels, [label for label, name in enumerate(found.classes) if fold(name) in folded])

    is_sure = (found.scores >= threshold) & is_of([*tags, *unjudged])
    is_best = found.is_best_of_its_class() & is_of(tags)
    others = found.above(threshold).others if unjudged and not tags else {}
    return dataclasses.replace(found.select(is_sure | is_best), others=others)


def _tags_of(example: Example, dataset: Dataset, data: str) -> PhotoTags:
    def names(labels: Sequence[int]) -> list[str]:
        return sorted({dataset.classes[label] for label in labels})

    photo = Path(str(example.photo))
    if photo.anchor == Path.cwd().anchor and not Path(data).expanduser().is_absolute():
        photo = Path(os.path.relpath(photo))
    return PhotoTags(photo, names(example.tags), names(example.unjudged))
