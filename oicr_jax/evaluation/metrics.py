"""Average precision and CorLoc, as the PASCAL VOC challenge and the paper define them."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from oicr_jax.data.example import Dataset, Objects
from oicr_jax.inference.detections import Detections

IOU_THRESHOLD = 0.5
PerClass = dict[str, float | None]  # None for a class that the split does not show


class Curve(NamedTuple):
    recall: Float[np.ndarray, "N"]
    precision: Float[np.ndarray, "N"]

    @classmethod
    def of(cls, hits: Bool[np.ndarray, "N"], positives: int) -> "Curve":
        """From the detections in rank order."""
        found = np.cumsum(hits)
        return cls(found / positives, found / np.arange(1, len(hits) + 1))

    def envelope(self) -> Float[np.ndarray, "N"]:
        """The best precision at each recall or beyond."""
        return np.maximum.accumulate(self.precision[::-1])[::-1]

    def average_precision(self, eleven_points: bool = False) -> float:
        if eleven_points:
            # The field's evaluator has this grid, whose 0.30000000000000004 is not 0.3. Exact tenths move AP.
            reached = np.searchsorted(self.recall, np.arange(0, 1.1, 0.1))
            return float(np.append(self.envelope(), 0)[reached].mean())
        return float(np.diff(self.recall, prepend=0) @ self.envelope())


@dataclass(frozen=True)
class _Matches:
    """All detections of a split, best first, each with the object of its class that it overlaps most."""

    labels: np.ndarray
    objects: np.ndarray  # numbered through the split; -1 if the IoU is too low
    difficult: np.ndarray


def overlaps(a: Float[np.ndarray, "N 4"], b: Float[np.ndarray, "M 4"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[N, M] each, in float64: the IoU, and the intersection as a share of `a` and of `b`."""
    a = a.astype(np.float64)[:, None]
    b = b.astype(np.float64)[None]
    common = np.maximum(np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2]) + 1, 0).prod(-1)
    area_a, area_b = (np.maximum((x[..., 2:] - x[..., :2] + 1).prod(-1), 1e-9) for x in (a, b))
    return common / (area_a + area_b - common), common / area_a, common / area_b


def unboxed_photos(dataset: Dataset) -> dict[str, int]:
    """For each class that has any, how many photos are tagged with it but have no box of it."""
    counts = collections.Counter(label for example in dataset.examples for label in example.unboxed)
    return {dataset.classes[label]: counts[label] for label in sorted(counts)}


def judgeable(dataset: Dataset, detections: Sequence[Detections]) -> list[Detections]:
    """Without the boxes of a class on a photo that shows it at an unknown place. They are neither right nor wrong."""
    return [
        found.select(~np.isin(found.labels, unboxed)) if (unboxed := example.unboxed) else found
        for example, found in zip(dataset.examples, detections, strict=True)
    ]


def detection_curves(
    dataset: Dataset, detections: Sequence[Detections], iou_threshold: float = IOU_THRESHOLD
) -> dict[str, Curve | None]:
    labels, hits, positives = _judged(dataset, detections, iou_threshold)
    return {
        name: Curve.of(hits[labels == c], positives[c]) if positives[c] else None
        for c, name in enumerate(dataset.classes)
    }


def pooled_curve(dataset: Dataset, detections: Sequence[Detections]) -> Curve:
    """Of all classes' boxes in one ranking."""
    _, hits, positives = _judged(dataset, detections, IOU_THRESHOLD)
    return Curve.of(hits, max(positives.sum(), 1))


def average_precisions(curves: dict[str, Curve | None], eleven_points: bool = False) -> PerClass:
    return {name: curve and curve.average_precision(eleven_points) for name, curve in curves.items()}


def corloc(dataset: Dataset, detections: Sequence[Detections]) -> PerClass:
    """Of the images that contain a class, the share whose top box is on one of its objects."""
    hits = np.zeros(len(dataset.classes))
    images = np.zeros(len(dataset.classes))
    for example, found in zip(dataset.examples, detections, strict=True):
        if truth := example.objects:
            counts = ~truth.difficult if dataset.metric == "coco" else np.ones(len(truth.labels), bool)
            best = found.best_of_each_class()
            on_object = (_same_class_iou(best, truth) > IOU_THRESHOLD) & counts
            hits[best.labels[on_object.any(axis=1)]] += 1
            images[np.unique(truth.labels[counts])] += 1
    return {name: float(hits[c] / images[c]) if images[c] else None for c, name in enumerate(dataset.classes)}


def classification_curves(dataset: Dataset, detections: Sequence[Detections]) -> dict[str, Curve | None]:
    """Ranks the images by each class's top box. Among equal scores, the images without the tag come first.

    An image on which nobody has judged a class is left out of that class's ranking.
    """
    scores = np.zeros((len(detections), len(dataset.classes)), np.float32)
    tagged = np.zeros(scores.shape, bool)
    judged = np.ones(scores.shape, bool)
    for i, (example, found) in enumerate(zip(dataset.examples, detections, strict=True)):
        scores[i] = found.best_scores()
        tagged[i, list(example.tags)] = True
        judged[i, list(example.unjudged)] = False

    curves = {}
    for label, name in enumerate(dataset.classes):
        tags = tagged[judged[:, label], label]
        ranking = np.lexsort((tags, -scores[judged[:, label], label]))
        curves[name] = Curve.of(tags[ranking], tags.sum()) if tags.any() else None
    return curves


def mean(values: PerClass) -> float | None:
    known = [value for value in values.values() if value is not None]
    return sum(known) / len(known) if known else None


def _judged(dataset: Dataset, detections: Sequence[Detections], iou_threshold: float) -> tuple[np.ndarray, ...]:
    """The ranked detections' labels and hits, and each class's number of objects.

    A match to a difficult object is ignored; a second match to an object is a false positive.
    """
    detections = judgeable(dataset, detections)
    truths = [example.objects or Objects.of([], [], []) for example in dataset.examples]
    matches = _match(truths, detections, iou_threshold)
    is_first = np.zeros(len(matches.objects), bool)
    is_first[np.unique(matches.objects, return_index=True)[1]] = True
    hits = is_first & (matches.objects >= 0)
    counted = ~matches.difficult
    objects = np.concatenate([truth.labels[~truth.difficult] for truth in truths])
    return matches.labels[counted], hits[counted], np.bincount(objects, minlength=len(dataset.classes))


def _same_class_iou(found: Detections, truth: Objects) -> np.ndarray:
    return np.where(found.labels[:, None] == truth.labels, overlaps(found.boxes, truth.boxes)[0], 0)


def _match(truths: Sequence[Objects], detections: Sequence[Detections], iou_threshold: float) -> _Matches:
    objects = []
    numbered = 0
    for truth, found in zip(truths, detections, strict=True):
        iou = np.column_stack([np.full(len(found), iou_threshold), _same_class_iou(found, truth)])
        nearest = iou.argmax(axis=1)  # 0 unless an object is above the threshold
        objects.append(np.where(nearest > 0, numbered + nearest - 1, -1).astype(np.int32))
        numbered += len(truth.labels)
    ranking = np.argsort(-np.concatenate([found.scores for found in detections]), kind="stable")
    matched = np.concatenate(objects)[ranking]
    difficult = np.concatenate([*(truth.difficult for truth in truths), [False]])
    return _Matches(np.concatenate([found.labels for found in detections])[ranking], matched, difficult[matched])
