"""PASCAL VOC's XML, whose boxes are whole pixels that count from 1."""

from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np

from oicr_jax.labelling.exports.prediction import Files, Prediction, Predictions, for_xml

INDEXES = ("ImageSets/Main/trainval.txt",)
LABEL = "Annotations/{}.xml"


def files(predictions: Predictions, classes: Sequence[str]) -> Files:
    for prediction in predictions:
        yield LABEL.format(prediction.stem), _annotation(prediction)
    yield "ImageSets/Main/trainval.txt", (f"{prediction.stem}\n".encode() for prediction in predictions)


def _annotation(prediction: Prediction) -> bytes:
    root = ElementTree.Element("annotation")
    _fill(root, folder="JPEGImages", filename=prediction.image, **prediction.notes)
    _add(root, "size", width=prediction.width, height=prediction.height, depth=3)

    corners = np.round(prediction.found.boxes).astype(int) + 1
    for name, box, (x1, y1, x2, y2) in zip(prediction.found.names, prediction.boxes(), corners, strict=True):
        element = _add(root, "object", name=name, pose="Unspecified", truncated=0, difficult=int(box.is_difficult))
        _add(element, "bndbox", xmin=x1, ymin=y1, xmax=x2, ymax=y2)

    ElementTree.indent(root)
    return ElementTree.tostring(root)


def _add(parent: ElementTree.Element, tag: str, **children: object) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag)
    _fill(element, **children)
    return element


def _fill(element: ElementTree.Element, **children: object) -> None:
    for name, value in children.items():
        ElementTree.SubElement(element, name).text = for_xml(value)
