"""How good the boxes and counts are that `predict` keeps, and which tags the detector disagrees with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oicr_jax.data.example import Dataset, Objects
from oicr_jax.evaluation import metrics
from oicr_jax.inference.detections import Detections


class Doubt(NamedTuple):
    image: int
    label: int
    is_tagged: bool  # then the tag may be wrong; otherwise it may be missing
    score: float  # of the class's best box


def kept_figures(dataset: Dataset, detections: Sequence[Detections], threshold: float) -> dict[str, dict[str, float]]:
    """Over the boxes of all classes together, at an IoU of 0.5. The best threshold is found with the true boxes."""
    pairs = zip(dataset.examples, detections, strict=True)
    kept_by = {
        "threshold": [found.select(found.scores >= threshold) for found in detections],
        "best_threshold": detections,
        "with_tags": [found.given_tags(example.tags, threshold) for example, found in pairs],
    }

    figures = {}
    for rule, kept in kept_by.items():
        curve = metrics.pooled_curve(dataset, kept)
        recall = np.append(0, curve.recall)
        precision = np.append(0, curve.precision)
        f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-12)
        end = f1.argmax() if rule == "best_threshold" else -1
        figures[rule] = {"precision": float(precision[end]), "recall": float(recall[end]), "F1": float(f1[end])}
    return figures


def count_errors(dataset: Dataset, detections: Sequence[Detections], threshold: float) -> dict[str, float]:
    """For each class, how far the number of kept boxes is from the number of objects, as a mean over the photos.

    As in AP, a difficult object may be found or not. One of COCO's crowds stands for any number of objects.
    A photo that has a class's tag but no box of it is left out for that class.
    """
    classes = len(dataset.classes)
    total = np.zeros(classes)
    photos = np.zeros(classes)
    for example, found in zip(dataset.examples, detections, strict=True):
        truth = example.objects or Objects.of([], [], [])
        counted = np.bincount(found.labels[found.scores >= threshold], minlength=classes)
        fewest = np.bincount(truth.labels[~truth.difficult], minlength=classes)
        most = np.bincount(truth.labels, minlength=classes)
        if dataset.metric == "coco":
            most = np.where(most > fewest, np.inf, most)
        is_known = ~np.isin(np.arange(classes), example.unboxed)
        total += is_known * np.abs(counted - counted.clip(fewest, most))
        photos += is_known
    return dict(zip(dataset.classes, (total / np.maximum(photos, 1)).tolist(), strict=True))


def doubted_tags(dataset: Dataset, detections: Sequence[Detections], threshold: float, most: int = 50) -> list[Doubt]:
    """Tags whose best box is under the threshold, and boxes over it with no tag, the most surprising first.

    Scores have no common scale on the two sides, so each is ranked by how far it lies towards the other side's median.
    """
    scores = np.array([found.best_scores() for found in detections]).clip(1e-6, 1 - 1e-6)
    tagged = np.array([np.isin(np.arange(scores.shape[1]), example.tags) for example in dataset.examples])
    if tagged.all() or not tagged.any():
        return []

    odds = np.log(scores / (1 - scores))
    at_threshold = np.log(np.clip(threshold, 1e-6, 1) / max(1 - threshold, 1e-6))
    towards_untagged = (at_threshold - odds) / max(at_threshold - np.median(odds[~tagged]), 1e-6)
    towards_tagged = (odds - at_threshold) / max(np.median(odds[tagged]) - at_threshold, 1e-6)
    surprise = np.where(tagged, towards_untagged, towards_tagged)
    for image, example in enumerate(dataset.examples):
        surprise[image, list(example.unjudged)] = 0  # nobody has said that those classes are absent

    ranking = np.argsort(-surprise, axis=None, kind="stable")[:most]
    images, labels = np.unravel_index(ranking, surprise.shape)
    pairs = zip(images.tolist(), labels.tolist(), strict=True)
    return [Doubt(i, c, bool(tagged[i, c]), float(scores[i, c])) for i, c in pairs if surprise[i, c] > 0]
