"""COCO's boxes, result lists and metrics."""

import contextlib
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from oicr_jax.data.example import Dataset
from oicr_jax.evaluation.metrics import PerClass, judgeable
from oicr_jax.inference.detections import Detections


def to_xywh(boxes: Float[np.ndarray, "N 4"]) -> list[list[float]]:
    boxes = boxes.astype(np.float64)
    return np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2] + 1]).round(3).tolist()


def result_list(
    detections: Sequence[Detections], image_ids: Sequence[int | str], category_ids: Sequence[int]
) -> list[dict[str, Any]]:
    return [
        {"image_id": image_id, "category_id": category_ids[label], "bbox": box, "score": score}
        for image_id, found in zip(image_ids, detections, strict=True)
        for label, box, score in zip(found.labels, to_xywh(found.boxes), found.scores.tolist(), strict=True)
    ]


def coco_precisions(dataset: Dataset, detections: Sequence[Detections]) -> tuple[PerClass, PerClass]:
    """Each class's AP by pycocotools: averaged over IoUs from 0.5 to 0.95, and at 0.5."""
    images, classes = range(len(dataset.examples)), range(len(dataset.classes))
    objects = [
        {"image_id": i, "category_id": int(label), "bbox": box, "area": box[2] * box[3], "iscrowd": int(crowd)}
        for i, example in enumerate(dataset.examples)
        if (truth := example.objects)
        for label, box, crowd in zip(truth.labels, to_xywh(truth.boxes), truth.difficult, strict=True)
    ]
    detections = judgeable(dataset, detections)
    results = [{**r, "area": r["bbox"][2] * r["bbox"][3]} for r in result_list(detections, images, classes)]

    def indexed(annotations: list[dict[str, Any]]) -> COCO:
        index = COCO()
        index.dataset = {
            "images": [{"id": i} for i in images],
            "categories": [{"id": c} for c in classes],
            "annotations": [annotation | {"id": n} for n, annotation in enumerate(annotations, 1)],
        }
        index.createIndex()
        return index

    with contextlib.redirect_stdout(io.StringIO()):
        scoring = COCOeval(indexed(objects), indexed(results), "bbox")
        scoring.params.areaRng, scoring.params.maxDets = (scoring.params.areaRng[:1], [100])  # all sizes together
        scoring.evaluate()
        scoring.accumulate()
    precision = scoring.eval["precision"][..., 0, 0]  # IoU, recall, class; -1 for a class with no object

    def by_class(values: np.ndarray) -> PerClass:
        return {name: float(x) if x >= 0 else None for name, x in zip(dataset.classes, values, strict=True)}

    return by_class(precision.mean(axis=(0, 1))), by_class(precision[0].mean(axis=0))
