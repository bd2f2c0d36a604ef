"""What a detector finds in one photo."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from oicr_jax.inference import drawing, fonts

FINAL = "final"  # among the heads' names, the detector's own result


@dataclass(frozen=True, eq=False)
class Detections:
    """Boxes in the photo's own pixels, best first: (x1, y1, x2, y2), 0-based, both ends inclusive."""

    boxes: Float[np.ndarray, "N 4"]
    scores: Float[np.ndarray, "N"]
    labels: Int[np.ndarray, "N"]  # indices into `classes`
    classes: tuple[str, ...]
    image: UInt8[np.ndarray, "H W 3"] | None = field(default=None, repr=False)  # RGB, for `draw`

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def xyxy(self) -> Float[np.ndarray, "N 4"]:
        """The boxes by their outer edges, as most other libraries take them: a box's width is x2 - x1."""
        return self.boxes + np.array([0, 0, 1, 1], self.boxes.dtype)

    @property
    def names(self) -> list[str]:
        return [self.classes[label] for label in self.labels]

    def select(self, which: np.ndarray | slice | list[int]) -> "Detections":
        """The detections that a mask, indices or a slice picks."""
        return dataclasses.replace(self, boxes=self.boxes[which], scores=self.scores[which], labels=self.labels[which])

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

        names = fonts.class_captions(tuple(self.classes))
        captions = [
            fonts.Caption(f"{names[label].text} {score:.2f}", names[label].font)
            for label, score in zip(self.labels, self.scores, strict=True)
        ]
        return drawing.draw_boxes(image, self.boxes, captions, self.labels)

    def _repr_jpeg_(self) -> bytes | None:
        return None if self.image is None else drawing.jpeg(drawing.thumbnail(self.draw(), 900))
