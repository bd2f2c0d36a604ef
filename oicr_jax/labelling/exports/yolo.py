"""YOLO, as Ultralytics reads it. Lists say which photos are in which split, so a photo's files never move."""

import heapq
import json
from collections.abc import Iterator, Sequence

from oicr_jax.base.cache import digest
from oicr_jax.labelling.exports.prediction import Files, Prediction, Predictions, on_one_line

LISTS = ("train-photos.txt", "val-photos.txt", "checked-photos.txt", "unknown-photos.txt")
INDEXES = (*LISTS, "classes.txt", "data.yaml")
LABEL = "labels/{}.txt"

VAL_SHARE = 0.2  # of all photos
FEWEST_CHECKED = 10  # photos, for `val` to be of checked photos alone
CHECKED_VAL_SHARE = 0.5  # of the checked photos at most, as they are also the best to train on


def files(predictions: Predictions, classes: Sequence[str]) -> Files:
    for prediction in predictions:
        yield LABEL.format(prediction.stem), _labels(prediction)

    train_list, val_list, checked_list, unknown_list = LISTS
    val = validation_stems(predictions)
    yield train_list, _listed(p for p in predictions if p.stem not in val)
    yield val_list, _listed(p for p in predictions if p.stem in val or not val)  # Ultralytics refuses an empty one
    if any(prediction.labelled_by for prediction in predictions):
        yield checked_list, _listed(p for p in predictions if p.is_checked)
    if any(len(prediction.found.unknown) for prediction in predictions):
        yield unknown_list, _listed(p for p in predictions if len(p.found.unknown))

    yield "classes.txt", "".join(f"{on_one_line(name)}\n" for name in classes).encode()
    yield "data.yaml", description(classes, train_list, val_list)


def description(classes: Sequence[str], train: str, val: str) -> bytes:
    # JSON is YAML, and its quotes keep a class such as "no" or "a: b" text.
    names = json.dumps([*map(on_one_line, classes)], ensure_ascii=False)
    return f"train: {train}\nval: {val}\nnc: {len(classes)}\nnames: {names}\n".encode()


def validation_stems(predictions: Predictions) -> set[str]:
    """Chosen by a hash of the name, so few photos change sides when the job changes. A single photo gives none."""
    total = sum(1 for _ in predictions)
    checked = sum(prediction.is_checked for prediction in predictions)
    count = min(max(round(VAL_SHARE * total), 1), total - 1)

    candidates = predictions
    if checked >= FEWEST_CHECKED:
        candidates = (prediction for prediction in predictions if prediction.is_checked)
        count = min(count, int(CHECKED_VAL_SHARE * checked))

    # A video's frames look alike, so they are taken in one run.
    ranked = ((digest(_source_name(p))[:16], -p.origin.get("frame", 0), p.stem) for p in candidates)
    return {stem for *_, stem in heapq.nsmallest(count, ranked)}


def _source_name(prediction: Prediction) -> str:
    return prediction.stem.rpartition("-")[0] if "frame" in prediction.origin else prediction.stem


def _labels(prediction: Prediction) -> bytes:
    lines = []
    for box in prediction.boxes():
        x, y, width, height = box.xywh
        centre = ((x + width / 2) / prediction.width, (y + height / 2) / prediction.height)
        size = (width / prediction.width, height / prediction.height)
        lines.append(" ".join([str(box.label), *(f"{value:.6f}" for value in centre + size)]) + "\n")
    return "".join(lines).encode()


def _listed(predictions: Predictions) -> Iterator[bytes]:
    """Ultralytics takes "./" for the folder of the list."""
    return (f"./images/{prediction.image}\n".encode() for prediction in predictions)
