"""COCO's JSON. A person's boxes have no score."""

from collections.abc import Iterator, Sequence
from typing import Any

from oicr_jax.base.files import json_chunks
from oicr_jax.labelling.exports.prediction import Files, Predictions

INDEXES = ("annotations.json",)


def files(predictions: Predictions, classes: Sequence[str]) -> Files:
    has_checked = any(prediction.is_checked for prediction in predictions)
    exception = ', but for the images whose "labelled_by" is "person"' if has_checked else ""
    images = (
        {"id": number, "file_name": p.image, "width": p.width, "height": p.height, **p.notes}
        for number, p in enumerate(predictions, 1)
    )
    annotations = (
        {"id": number, **annotation, "segmentation": []}
        for number, annotation in enumerate(_annotations(predictions), 1)
    )
    dataset = {
        "info": {"description": f"Model-labelled by oicr-jax{exception}"},
        "licenses": [],
        "categories": [{"id": label, "name": name, "supercategory": name} for label, name in enumerate(classes, 1)],
        "images": images,
        "annotations": annotations,
    }
    yield "annotations.json", json_chunks(dataset)


def _annotations(predictions: Predictions) -> Iterator[dict[str, Any]]:
    for number, prediction in enumerate(predictions, 1):
        for box in prediction.boxes():
            annotation = {
                "image_id": number,
                "category_id": box.label + 1,
                "bbox": box.xywh,
                "area": box.xywh[2] * box.xywh[3],
                "iscrowd": int(box.is_difficult),
            }
            yield annotation if prediction.is_checked else annotation | {"score": box.score}
