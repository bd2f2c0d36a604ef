"""Takes the names that are no object, such as "empty", out of what any reader gives."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from oicr_jax.base.text import fold
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.readers.source import Options

_WHOLE_PHOTO = 0.9  # the share of a photo from which a box is only a tool's way to tag it

_NOTHING = "means that nothing is there, so it gives no tag"
_UNIDENTIFIED = "is no class, and a photo that has no other tag is left out"
_FLAG = "is a mark for the labelling, so it gives no tag"


def without_non_classes(dataset: Dataset, options: Options, all_splits: Callable[[], Iterable[Dataset]]) -> Dataset:
    meanings = {}
    notes = []
    for name in dataset.classes:
        if fold(name) in options.dropped:
            meanings[name] = _NOTHING
            notes.append(f'"{name}" gives no tag, as --no-tag asks')
        elif options.keeps(name) or not (meaning := _meaning(name, dataset)):
            continue
        elif any(_is_boxed(name, part) for part in all_splits()):  # as an empty parking space is
            notes.append(f'"{name}" is a class, since it has boxes; if it is none, pass --no-tag "{name}"')
        else:
            meanings[name] = meaning
            notes.append(f'"{name}" {meaning}; if it is a class, pass --keep-classes "{name}"')

    dataset = _without(dataset, meanings) if meanings else dataset
    return dataclasses.replace(dataset, notes=(*dataset.notes, *notes))


def _meaning(name: str, dataset: Dataset) -> str:
    """What `name` is, if it is no class."""
    if vocabulary.means_nothing(name) or _denies_the_only_class(name, dataset):
        return _NOTHING
    if vocabulary.means_unidentified(name):
        return _UNIDENTIFIED
    return _FLAG if vocabulary.is_tool_flag(name) else ""


def _denies_the_only_class(name: str, dataset: Dataset) -> bool:
    """Beside more classes "no parking" is a sign, and in one photo with "helmet", "no helmet" is a bare head."""
    if len(dataset.classes) != 2:
        return False
    other = dataset.classes[1 - dataset.classes.index(name)]
    return vocabulary.denies(name, other) and all(len(example.tags) < 2 for example in dataset.examples)


def _is_boxed(name: str, dataset: Dataset) -> bool:
    if name not in dataset.classes:
        return False
    label = dataset.classes.index(name)
    return any(
        _marks_a_place(box, example)
        for example in dataset.examples
        if example.objects is not None
        for box in example.objects.boxes[example.objects.labels == label]
    )


def _marks_a_place(box: np.ndarray, example: Example) -> bool:
    area = np.prod(box[2:] + 1 - box[:2].clip(min=0))
    if photo_area := example.height * example.width:
        return bool(0 < area < _WHOLE_PHOTO * photo_area)
    return bool(area > 0 and box[:2].max() > 0)


def _without(dataset: Dataset, meanings: dict[str, str]) -> Dataset:
    kept = [label for label, name in enumerate(dataset.classes) if name not in meanings]
    new_labels = np.full(len(dataset.classes), -1)
    new_labels[kept] = range(len(kept))

    examples = []
    skipped = dict(dataset.skipped)
    for example in dataset.examples:
        relabelled = example.relabelled(new_labels)
        names = [dataset.classes[tag] for tag in example.tags]
        if not relabelled.tags and (unidentified := [name for name in names if meanings[name] == _UNIDENTIFIED]):
            skipped[str(example.photo)] = f'tagged only "{unidentified[0]}", so it is not known what it shows'
        else:
            examples.append(relabelled)

    return dataclasses.replace(
        dataset,
        classes=tuple(dataset.classes[label] for label in kept),
        examples=examples,
        category_ids=dataset.category_ids and tuple(dataset.category_ids[label] for label in kept),
        skipped=skipped,
    )
