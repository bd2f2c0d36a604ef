"""Detections in the formats that labelling tools, supervised detectors and spreadsheets read. One file a format."""

from collections.abc import Callable
from typing import NamedTuple

from oicr_jax.labelling.exports import camtrap, coco, label_studio, megadetector, tables, voc, yolo
from oicr_jax.labelling.exports.prediction import Files, Prediction, Predictions

__all__ = ["ALL_FORMATS", "FORMATS", "Format", "Prediction", "Predictions"]


class Format(NamedTuple):
    files: Callable[..., Files]  # all but the photos: of a dataset from the predictions and classes, else from a Season
    indexes: tuple[str, ...]  # the files about all photos
    image: str = ""  # a photo's copy, with {} for its stem, in one folder of the export
    label: str = ""  # its own file of boxes, likewise


# Those that hold the photos, and open again with --data.
FORMATS = {
    "coco": Format(coco.files, coco.INDEXES, "images/{}.jpg"),
    "voc": Format(voc.files, voc.INDEXES, "JPEGImages/{}.jpg", voc.LABEL),
    "yolo": Format(yolo.files, yolo.INDEXES, "images/{}.jpg", yolo.LABEL),
    "label-studio": Format(label_studio.files, label_studio.INDEXES, "images/{}.jpg"),
}
ALL_FORMATS = FORMATS | {
    "csv": Format(tables.files, tables.INDEXES),
    megadetector.NAME: Format(megadetector.files, megadetector.INDEXES),
    camtrap.NAME: Format(camtrap.files, camtrap.INDEXES),
}
