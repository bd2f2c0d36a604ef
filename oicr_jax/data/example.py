"""What every dataset is read into. Boxes are float32 (x1, y1, x2, y2), 0-based, both ends inclusive."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from oicr_jax.base.text import fold

UNSPLIT = "all"  # the one split of data that has none
BY_MODEL = "it is marked as labelled by the model"  # a reason for `Example.unchecked`
FRACTIONS = (1, 1)  # the size that a reader states for boxes that are fractions of the photo's sides


class PhotoFile(Protocol):
    """An encoded photo: a `pathlib.Path`, or a record in a dataset. `str` of it names it in messages."""

    def read_bytes(self) -> bytes: ...


@dataclass(frozen=True)
class Objects:
    """Ground-truth boxes. They serve evaluation only."""

    boxes: Float[np.ndarray, "N 4"]
    labels: Int[np.ndarray, "N"]
    difficult: Bool[np.ndarray, "N"]  # VOC's difficult objects and COCO's crowds

    @classmethod
    def of(cls, boxes: Sequence[Sequence[float]], labels: Sequence[int], difficult: Sequence[bool]) -> "Objects":
        return cls(np.array(boxes, np.float32).reshape(-1, 4), np.array(labels, int), np.array(difficult, bool))

    @property
    def tags(self) -> tuple[int, ...]:
        """The classes to train on: a difficult object gives no tag."""
        return tuple(sorted(set(self.labels[~self.difficult].tolist())))


@dataclass(frozen=True)
class DrawnBoxes:
    """All that a person found in a photo, from `--boxes`. These are the only boxes that may reach training."""

    boxes: Float[np.ndarray, "N 4"]  # on the photo as it is shown
    names: tuple[str, ...]  # the class of each
    difficult: Bool[np.ndarray, "N"]

    def of_classes(self, classes: Sequence[str]) -> Objects:
        """The boxes of `classes`, labelled with their indices. Letter case does not matter."""
        indices = {fold(name): index for index, name in enumerate(classes)}
        labels = np.array([indices.get(fold(name), -1) for name in self.names], int)
        is_known = labels >= 0
        return Objects(self.boxes[is_known], labels[is_known], self.difficult[is_known])


def _not_prepared() -> np.ndarray:
    raise ValueError("this example has no proposals yet: see oicr_jax.data.prepare")


@dataclass(frozen=True)
class Example:
    id: str
    photo: PhotoFile
    tags: tuple[int, ...] = ()  # sorted class indices
    objects: Objects | None = None  # None where the data has no boxes
    # A reader gives the size that its annotation states, if any. `prepare` sets it to that of the photo as
    # it is shown, after its EXIF rotation, and fills in the rest.
    height: int = 0
    width: int = 0
    digest: str = ""  # of the photo's bytes
    proposals: Callable[[], Float[np.ndarray, "R 4"]] = field(default=_not_prepared, repr=False)
    drawn: DrawnBoxes | None = None  # None unless `--boxes` has the photo
    unchecked: str = ""  # why `objects` cannot be taken for a person's work, if they cannot
    unjudged: tuple[int, ...] = ()  # classes that nobody has judged on it: neither tags nor known to be absent

    @property
    def unboxed(self) -> list[int]:
        """The tags that have no box."""
        boxed = self.objects.labels.tolist() if self.objects else []
        return [tag for tag in self.tags if tag not in boxed]

    def relabelled(self, new_labels: Int[np.ndarray, "C"]) -> "Example":
        """With each class under its new index. Those whose new index is -1 are left out."""
        tags = sorted(int(new_labels[tag]) for tag in self.tags if new_labels[tag] >= 0)
        unjudged = sorted(int(new_labels[label]) for label in self.unjudged if new_labels[label] >= 0)
        objects = self.objects
        if objects is not None:
            labels = new_labels[objects.labels]
            is_kept = labels >= 0
            objects = Objects(objects.boxes[is_kept], labels[is_kept], objects.difficult[is_kept])
        return replace(self, tags=tuple(tags), unjudged=tuple(unjudged), objects=objects)


@dataclass(frozen=True)
class Dataset:
    """One split of one dataset."""

    name: str  # "VOC2007", "VOC2012", or the name of the user's file or folder
    split: str
    classes: tuple[str, ...]
    examples: Sequence[Example]
    metric: Literal["voc07", "voc", "coco"] = "voc"  # 11-point AP, area under the curve, or pycocotools
    annotated: bool = True  # False for a split with neither tags nor boxes, such as VOC 2012 test
    category_ids: tuple[int, ...] | None = None  # COCO's id for each class
    skipped: Mapping[str, str] = field(default_factory=dict)  # the files that were left out, and why
    format: str = ""  # the layout that was recognised
    notes: tuple[str, ...] = ()  # what the reader decided, such as which columns to use
    has_upright_boxes: bool = False  # even where the stated size is that of the photo before its EXIF rotation
    listed: tuple[str, ...] = ()  # set once the photos are checked: the ids, with those that did not decode

    @property
    def description(self) -> str:
        """What messages call it: "the test split", or "the data" where that has no splits."""
        return "the data" if self.split == UNSPLIT else f"the {self.split} split"

    @property
    def title(self) -> str:
        """Its name, with its split if it has one: "VOC2007, test", or "tags"."""
        return self.name if self.split == UNSPLIT else f"{self.name}, {self.split}"

    def drawn_objects(self) -> dict[int, Objects]:
        """The boxes from `--boxes` with this dataset's labels, by the index of their example."""
        return {i: example.drawn.of_classes(self.classes) for i, example in enumerate(self.examples) if example.drawn}

    @property
    def has_boxes(self) -> bool:
        return any(example.objects is not None for example in self.examples)
