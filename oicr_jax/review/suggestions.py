"""The boxes that the page proposes: a photo's likely objects, and the candidates under a click."""

import numpy as np
from jaxtyping import Float

from oicr_jax.base.cache import digest
from oicr_jax.data.review_store.edits import Box
from oicr_jax.data.review_store.labels import PRESENT, UNJUDGED, Labels
from oicr_jax.evaluation.metrics import overlaps
from oicr_jax.inference.detections import Detections
from oicr_jax.review.guesses import Guess

_NOMINAL_SIDE = 100_000  # in pixels. Overlaps do not depend on a photo's size, so fractions can take any.
_ID_CHARACTERS = 16
_MOST_CANDIDATES = 8
_SAME_OBJECT_IOU = 0.7


def in_pixels(corners: Float[np.ndarray, "N 4"]) -> Float[np.ndarray, "N 4"]:
    """Fractions as inclusive boxes on a nominal photo, for the code that takes those."""
    return corners * _NOMINAL_SIDE - (0, 0, 1, 1)


def known_boxes(guess: Guess, labels: Labels) -> Float[np.ndarray, "N 6"]:
    """Without those of a class that has since been removed."""
    return guess.boxes[np.isin(guess.boxes[:, 0], labels.class_ids)]


def as_detections(boxes: Float[np.ndarray, "N 6"], labels: Labels) -> Detections:
    columns = np.searchsorted(labels.class_ids, boxes[:, 0])
    return Detections(in_pixels(boxes[:, 1:5]), boxes[:, 5], columns, tuple(labels.names))


def suggested(guess: Guess, labels: Labels, row: int) -> list[Box]:
    """As `predict --tags` has it: a confirmed class keeps its best box whatever that scores, a rejected one none."""
    boxes = known_boxes(guess, labels)
    found = as_detections(boxes, labels)
    tags = labels.tags[row, found.labels]
    is_likely = (found.scores >= guess.threshold) & np.isin(tags, (PRESENT, UNJUDGED))
    is_promised = found.is_best_of_its_class() & (tags == PRESENT)
    return [_box(values) for values in boxes[is_likely | is_promised]]


def unknown(guess: Guess, labels: Labels) -> list[Box]:
    """The objects that got no class, each with its nearest one. They are shown, but are no boxes of the photo."""
    return [_box(values) for values in guess.unknown if values[0] in labels.class_ids]


def candidates(guess: Guess, labels: Labels, x: float, y: float, present: Float[np.ndarray, "N 4"]) -> list[Box]:
    """Distinct boxes around a point, best first, that are not among those `present`.

    People click near the middle of an object, so a box ranks by its score, and by how well it predicts the click: by
    how central the point is in it, and by how small it is.
    """
    boxes = known_boxes(guess, labels)
    before = (x, y) - boxes[:, 1:3]
    after = boxes[:, 3:5] - (x, y)
    centrality = (np.minimum(before, after).clip(min=0) / np.maximum(before, after)).prod(axis=1)
    areas = (before + after).prod(axis=1)
    merit = centrality * np.sqrt(boxes[:, 5] / areas)

    offered: list[Box] = []
    taken = in_pixels(present)
    for index in np.argsort(-merit, kind="stable"):
        if not merit[index] or len(offered) == _MOST_CANDIDATES:
            break
        own = in_pixels(boxes[index, None, 1:5])
        if overlaps(own, taken)[0].max(initial=0) < _SAME_OBJECT_IOU:
            offered.append(_box(boxes[index]))
            taken = np.vstack([taken, own])
    return offered


def _box(values: Float[np.ndarray, "6"]) -> Box:
    """Its id comes from its place, so two tabs that are shown one box both mean that box."""
    class_id, x1, y1, x2, y2, score = values.tolist()
    return Box(digest(class_id, x1, y1, x2, y2)[:_ID_CHARACTERS], int(class_id), x1, y1, x2, y2, score)
