"""detections.json, which every job writes."""

from collections.abc import Iterator, Sequence
from typing import Any

from oicr_jax.base.files import json_chunks
from oicr_jax.inference.detections import FLAGGED, UNKNOWN, Detections
from oicr_jax.labelling.exports.prediction import Prediction, Predictions

FORMAT_VERSION = 1


def content(predictions: Predictions, classes: Sequence[str], failed: Sequence[str], **more: object) -> Iterator[bytes]:
    """A photo's "picture" is also the name of its copy in each export, so it is given even with --no-pictures."""
    images = map(_image, predictions)
    return json_chunks(
        {"format_version": FORMAT_VERSION, "classes": classes, "images": images, "failed": failed, **more}
    )


def _image(prediction: Prediction) -> dict[str, Any]:
    found = prediction.found
    unknown = [own | {"label": UNKNOWN, "nearest": own["label"]} for own in _boxes(found.unknown)]
    others = {UNKNOWN: unknown, FLAGGED: _boxes(found.flagged)}
    return {
        **prediction.origin,
        "width": prediction.width,
        "height": prediction.height,
        "picture": prediction.image,
        **prediction.mark,
        "detections": _boxes(found),
        **{answer: boxes for answer, boxes in others.items() if boxes},
    }


def _boxes(found: Detections) -> list[dict[str, Any]]:
    return [
        {"label": name, "score": round(float(score), 6), "box": box.astype(float).round(2).tolist()}
        for name, score, box in zip(found.names, found.scores, found.boxes, strict=True)
    ]
