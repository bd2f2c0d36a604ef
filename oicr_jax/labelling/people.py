"""Where people may be in a photo, and how they are hidden."""

from collections.abc import Sequence

import cv2
import numpy as np

from oicr_jax.data.picture import Picture
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.predictor import Predictor
from oicr_jax.labelling.captures import PERSON, verdict_of

Boxes = Sequence[Sequence[float]]

_FAINTEST = 0.3  # of the detector's own threshold: to miss a person costs more than to blur a bush
_MARGIN = 0.1  # of a box's size, on each side
_CELLS = 6  # what is left of a box's longer side


def faintest_score(detector: Predictor) -> float | None:
    """From which a box counts as a person's. It is None for a detector that cannot find people."""
    can_find = detector.flags_people or PERSON in map(verdict_of, detector.classes)
    return _FAINTEST * detector.config.test.score_threshold if can_find else None


def boxes_in(found: Detections, faintest: float = 0) -> list[list[float]]:
    """Those that are flagged as a person, or are of or nearest to a class such as "human"."""
    return [
        box
        for part in (found, found.unknown, found.flagged)
        for box, name, score in zip(part.boxes.tolist(), part.names, part.scores, strict=True)
        if score >= faintest and verdict_of(name) == PERSON
    ]


def blurred(picture: Picture, boxes: Boxes) -> np.ndarray:
    """The boxes are in the pixels of the photo. Each is shrunk to a few cells, so that no detail can be restored."""
    pixels = picture.pixels.copy()
    zoom = max(pixels.shape[:2]) / max(picture.size)
    for box in np.array(boxes) * zoom:
        margin = _MARGIN * (box[2:] - box[:2]) + 1
        left, top = np.maximum(box[:2] - margin, 0).astype(int)
        right, bottom = np.maximum(box[2:] + margin + 1, 0).astype(int)
        region = pixels[top:bottom, left:right]
        if region.size:
            sides = region.shape[1::-1]
            cells = [max(round(_CELLS * side / max(sides)), 1) for side in sides]
            region[:] = cv2.resize(cv2.resize(region, cells, interpolation=cv2.INTER_AREA), sides)
    return pixels
