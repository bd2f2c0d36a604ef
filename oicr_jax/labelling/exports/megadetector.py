"""MegaDetector's results, version 1.6, which Timelapse imports."""

import posixpath
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oicr_jax import __version__
from oicr_jax.base.files import json_chunks
from oicr_jax.base.text import fold
from oicr_jax.inference.detections import UNKNOWN
from oicr_jax.labelling import videos
from oicr_jax.labelling.captures import OBJECT, PERSON, VEHICLE, Capture, Sighting
from oicr_jax.labelling.exports.prediction import Files, Season

NAME = "megadetector"
INDEXES = ("results.json",)

_CATEGORIES = {"1": "animal", "2": "person", "3": "vehicle"}
_CATEGORY_OF = {OBJECT: "1", UNKNOWN: "1", PERSON: "2", VEHICLE: "3"}
_WHOLE_FRAME = [0.0, 0.0, 1.0, 1.0]
_NO_FRAME_RATE = -1  # the format asks for one even of a video that has failed


def files(season: Season) -> Files:
    species = sorted({s.label for capture in season.captures for s in capture.sightings if _is_classified(s)})
    ids = {name: str(number) for number, name in enumerate(species, 1)}
    prefix = season.root.relative_to(base_folder(season)).as_posix()

    threshold = round(season.threshold, 6)  # as the scores are
    info = {
        "format_version": "1.6",
        "detector": f"oicr-jax {__version__}",
        "detector_metadata": {"typical_detection_threshold": threshold, "conservative_detection_threshold": threshold},
        "classifier_metadata": {"typical_classification_threshold": threshold},
    }
    results = {
        "info": info,
        "detection_categories": _CATEGORIES,
        "classification_categories": {id_: name for name, id_ in ids.items()},
        "images": (_image(capture, prefix, ids) for capture in season.captures),
    }
    yield "results.json", json_chunks(results)


def base_folder(season: Season) -> Path:
    """Where the paths start. Timelapse has one such folder for all photos, so a later season may move it up."""
    levels = max((capture.item.route.split("/").count("..") for capture in season.captures), default=0)
    return [season.root, *season.root.parents][: levels + 1][-1]


def _is_classified(sighting: Sighting) -> bool:
    """Timelapse warns of a name that is both a category and a species."""
    return sighting.verdict in (OBJECT, UNKNOWN) and fold(sighting.label) not in _CATEGORIES.values()


def _image(capture: Capture, prefix: str, ids: Mapping[str, str]) -> dict[str, Any]:
    item = capture.item
    image: dict[str, Any] = {"file": posixpath.normpath(posixpath.join(prefix, item.route))}
    if videos.is_video(Path(item.route)):
        image["frame_rate"] = item.video["frames_per_second"] if item.video else _NO_FRAME_RATE
        image["frames_processed"] = capture.frames

    if capture.failure:
        return image | {"failure": capture.failure, "detections": None}
    if item.is_answered:
        image["labelled_by"] = "person"
    return image | {"detections": [_detection(sighting, ids) for sighting in capture.sightings]}


def _detection(sighting: Sighting, ids: Mapping[str, str]) -> dict[str, Any]:
    box = sighting.box or _WHOLE_FRAME
    detection: dict[str, Any] = {"category": _CATEGORY_OF[sighting.verdict], "conf": sighting.score, "bbox": box}
    if _is_classified(sighting):
        detection["classifications"] = [[ids[sighting.label], sighting.score]]
    if sighting.frame is not None:
        detection["frame_number"] = sighting.frame
    return detection
