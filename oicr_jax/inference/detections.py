"""What a detector finds in one photo."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from oicr_jax.inference import drawing, fonts, geometry

FINAL = "final"  # among the heads' names, the detector's own result
UNKNOWN = "unknown"  # objects that may be of no class, each labelled with its nearest one
FLAGGED = "flagged"  # people and vehicles, whatever the classes are
ANSWERS = (FINAL, UNKNOWN, FLAGGED)  # what a predictor gives even if its heads are not asked for
FLAGS = ("person", "vehicle")  # the classes of FLAGGED

_SAME_OBJECT = 0.5  # two boxes are on one object if this share of the smaller lies in the other


@dataclass(frozen=True, eq=False)
class Detections:
    """Boxes in the photo's own pixels, best first: (x1, y1, x2, y2), 0-based, both ends inclusive.

    They are the boxes of the classes alone. Other objects are in `unknown` and `flagged`.
    """

    boxes: Float[np.ndarray, "N 4"]
    scores: Float[np.ndarray, "N"]
    labels: Int[np.ndarray, "N"]  # indices into `classes`
    classes: tuple[str, ...]
    image: UInt8[np.ndarray, "H W 3"] | None = field(default=None, repr=False)  # RGB, for `draw`
    others: Mapping[str, "Detections"] = field(default_factory=dict, repr=False)  # under UNKNOWN and FLAGGED

    @classmethod
    def of_answers(cls, found: Mapping[str, "Detections"]) -> "Detections":
        """What a predictor gives under the names in ANSWERS, as one."""
        return dataclasses.replace(found[FINAL], others={name: found[name] for name in ANSWERS[1:] if name in found})

    @classmethod
    def joined(cls, parts: Sequence["Detections"]) -> "Detections":
        """The boxes of one or more parts, in their order. The rest is the first part's."""
        return dataclasses.replace(
            parts[0],
            boxes=np.concatenate([part.boxes for part in parts]),
            scores=np.concatenate([part.scores for part in parts]),
            labels=np.concatenate([part.labels for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def xyxy(self) -> Float[np.ndarray, "N 4"]:
        """The boxes by their outer edges, as most other libraries take them: a box's width is x2 - x1."""
        return self.boxes + np.array([0, 0, 1, 1], self.boxes.dtype)

    @property
    def names(self) -> list[str]:
        return [self.classes[label] for label in self.labels]

    @property
    def unknown(self) -> "Detections":
        """Objects that got no class. Their `names` are the nearest classes, and their scores say that one is there."""
        return self._other(UNKNOWN)

    @property
    def flagged(self) -> "Detections":
        """People and vehicles, with the names in FLAGS. A class may have a box on the same object."""
        return self._other(FLAGGED)

    def select(self, which: np.ndarray | slice | list[int]) -> "Detections":
        """The detections that a mask, indices or a slice picks. `unknown` and `flagged` stay as they are."""
        return dataclasses.replace(self, boxes=self.boxes[which], scores=self.scores[which], labels=self.labels[which])

    def above(self, threshold: float) -> "Detections":
        """The answer at a threshold. An object is unknown only if it has no other box, and then only once."""
        named = self.select(self.scores >= threshold)
        if not self.others:
            return named

        flagged = self.flagged.select(self.flagged.scores >= threshold)
        unknown = self.unknown.select(self.unknown.scores >= threshold).best_first()
        is_new = _on_new_objects(unknown.boxes, taken=np.concatenate([named.boxes, flagged.boxes]))
        return dataclasses.replace(named, others={UNKNOWN: unknown.select(is_new), FLAGGED: flagged})

    def scaled(self, factor: float) -> "Detections":
        """For the photo at another size."""
        others = {name: found.scaled(factor) for name, found in self.others.items()}
        return dataclasses.replace(self, boxes=self.boxes * np.float32(factor), others=others)

    def best_first(self, most: int = 0) -> "Detections":
        """Sorted, and cut to `most` unless that is 0. Each class's best box stays, as CorLoc needs it."""
        found = self.select(np.argsort(-self.scores, kind="stable"))
        if not most:
            return found
        return found.select(found.is_best_of_its_class() | (np.arange(len(found)) < most))

    def is_best_of_its_class(self) -> Bool[np.ndarray, "N"]:
        is_best = np.zeros(len(self), bool)
        is_best[np.unique(self.labels, return_index=True)[1]] = True
        return is_best

    def best_of_each_class(self) -> "Detections":
        return self.select(self.is_best_of_its_class())

    def best_scores(self) -> Float[np.ndarray, "C"]:
        """Of each class; 0 where it has no box."""
        best = np.zeros(len(self.classes), np.float32)
        np.maximum.at(best, self.labels, self.scores)
        return best

    def given_tags(self, labels: Sequence[int], threshold: float) -> "Detections":
        """A tag says that its class is there, so its best box stays whatever it scores. Other classes go."""
        return self.select(((self.scores >= threshold) | self.is_best_of_its_class()) & np.isin(self.labels, labels))

    def draw(self, image: UInt8[np.ndarray, "H W 3"] | None = None) -> UInt8[np.ndarray, "H W 3"]:
        """A copy of the photo with the labelled boxes. In a notebook, the detections show as this."""
        image = self.image if image is None else image
        if image is None:
            raise ValueError("these detections do not hold their photo: pass it to draw()")

        flagged = self.flagged.select(_are_apart(self.flagged.boxes, self.boxes))
        captions = [
            *self._captions("{name} {score:.2f}"),
            *self.unknown._captions("unknown ({name}?)"),
            *flagged._captions("{name} {score:.2f}"),
        ]
        labels = np.concatenate([self.labels, np.full(len(captions) - len(self), drawing.NO_CLASS)])
        return drawing.draw_boxes(image, self.joined([self, self.unknown, flagged]).boxes, captions, labels)

    def _other(self, name: str) -> "Detections":
        none = Detections(self.boxes[:0], self.scores[:0], self.labels[:0], classes_of(name, self.classes))
        return self.others.get(name, none)

    def _captions(self, pattern: str) -> list[fonts.Caption]:
        names = fonts.class_captions(tuple(self.classes))
        return [
            fonts.Caption(pattern.format(name=names[label].text, score=score), names[label].font)
            for label, score in zip(self.labels, self.scores, strict=True)
        ]

    def _repr_jpeg_(self) -> bytes | None:
        return None if self.image is None else drawing.jpeg(drawing.thumbnail(self.draw(), 900))


def classes_of(head: str, classes: Sequence[str]) -> tuple[str, ...]:
    """What the labels of a head or an answer stand for."""
    return FLAGS if head == FLAGGED else tuple(classes)


def _on_new_objects(boxes: Float[np.ndarray, "N 4"], taken: Float[np.ndarray, "M 4"]) -> Bool[np.ndarray, "N"]:
    """Whether a box is on an object that no `taken` box is on, and no earlier new one."""
    is_new = _are_apart(boxes, taken)
    for index, clashes in enumerate(_share_an_object(boxes, boxes)):
        is_new[index] &= not (clashes & is_new)[:index].any()
    return is_new


def _are_apart(boxes: Float[np.ndarray, "N 4"], taken: Float[np.ndarray, "M 4"]) -> Bool[np.ndarray, "N"]:
    return _share_an_object(boxes, taken).sum(axis=1) == 0


def _share_an_object(a: Float[np.ndarray, "N 4"], b: Float[np.ndarray, "M 4"]) -> Bool[np.ndarray, "N M"]:
    common = geometry.areas(geometry.clipped(a[:, None], b[None]))
    return common > _SAME_OBJECT * np.minimum(geometry.areas(a)[:, None], geometry.areas(b))
