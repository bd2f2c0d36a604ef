"""Boxes of zeros, which stand where a format needs a box and there is none."""

import dataclasses
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool

from oicr_jax.data.example import Dataset, Example, Objects


def has_placeholders(dataset: Dataset) -> bool:
    return any(_are_placeholders(example.objects).any() for example in dataset.examples if example.objects)


def without_placeholders(dataset: Dataset, all_splits: Iterable[Dataset]) -> Dataset:
    """Beside real boxes such a box says that nothing is there, as in DeepForest. With none, it only carries a tag."""
    objects = (example.objects for part in all_splits for example in part.examples if example.objects)
    if all(_are_placeholders(found).all() for found in objects):
        examples = [dataclasses.replace(example, objects=None) for example in dataset.examples]
        note = "every box is all zeros, so only the tags are used"
    else:
        examples = [*map(_with_real_boxes, dataset.examples)]
        note = "a box of zeros says that nothing is there, so it gives no tag"
    return dataclasses.replace(dataset, examples=examples, notes=(*dataset.notes, note))


def _are_placeholders(objects: Objects) -> Bool[np.ndarray, "N"]:
    """They end before the photo begins, in pixels as in fractions."""
    return objects.boxes[:, 2:].max(axis=1) <= -1


def _with_real_boxes(example: Example) -> Example:
    if (objects := example.objects) is None:
        return example
    is_real = ~_are_placeholders(objects)
    real = Objects(objects.boxes[is_real], objects.labels[is_real], objects.difficult[is_real])
    false_tags = {*objects.tags} - {*real.tags}
    return dataclasses.replace(example, objects=real, tags=tuple(tag for tag in example.tags if tag not in false_tags))
