"""Label Studio's tasks, and the form that shows them. A person's boxes are annotations, and the model's predictions."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np

from oicr_jax.base.files import json_chunks
from oicr_jax.data.readers.label_studio import OUR_MODEL
from oicr_jax.labelling.exports.prediction import Box, Files, Prediction, Predictions, for_xml

INDEXES = ("interface.xml", "tasks.json")


def files(predictions: Predictions, classes: Sequence[str]) -> Files:
    names = [" ".join(for_xml(name).split()) for name in classes]
    yield "interface.xml", _interface(names)
    yield "tasks.json", json_chunks(_task(number, p, names) for number, p in enumerate(predictions, 1))


def _interface(names: Sequence[str]) -> bytes:
    view = ElementTree.Element("View")
    ElementTree.SubElement(view, "Image", name="image", value="$image")
    control = ElementTree.SubElement(view, "RectangleLabels", name="label", toName="image")
    for name in names:
        ElementTree.SubElement(control, "Label", value=name)

    ElementTree.indent(view)
    return ElementTree.tostring(view, "unicode").encode() + b"\n"


def _task(number: int, prediction: Prediction, names: Sequence[str]) -> dict[str, Any]:
    data: dict[str, Any] = {"image": f"/data/local-files/?d=images/{quote(prediction.image)}"}
    if unknown := len(prediction.found.unknown):
        data["unknown_objects"] = unknown
    result = [
        {"id": f"{number}-{i}", **_region(prediction, box, names[box.label])}
        for i, box in enumerate(prediction.boxes(), 1)
    ]
    if prediction.is_checked:
        return {"data": data, "annotations": [{"result": result}]}

    best = float(prediction.found.scores.max(initial=0))
    return {"data": data, "predictions": [{"model_version": OUR_MODEL, "score": best, "result": result}]}


def _region(prediction: Prediction, box: Box, name: str) -> dict[str, Any]:
    sides = [prediction.width, prediction.height] * 2
    x, y, width, height = (100 * np.array(box.xywh) / sides).round(6).tolist()
    region = {
        "type": "rectanglelabels",
        "from_name": "label",
        "to_name": "image",
        "original_width": prediction.width,
        "original_height": prediction.height,
        "image_rotation": 0,
        "value": {"x": x, "y": y, "width": width, "height": height, "rotation": 0, "rectanglelabels": [name]},
    }
    return region if prediction.is_checked else region | {"score": box.score}
