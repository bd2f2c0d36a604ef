"""A photo's likeliest boxes, also those under the threshold, so that another threshold needs no detector."""

import base64
import dataclasses
from typing import Any

import numpy as np

from oicr_jax.inference.detections import Detections, classes_of

SPARE_BOXES = 50  # under the threshold; a VGG finds thousands

# The packed "boxes", the "floor", which is the best score of those that were left out, and the detections' "others".
Candidates = dict[str, Any]


def pack(found: Detections, threshold: float) -> Candidates:
    scores = np.sort(found.scores)[::-1]
    left_out = scores[np.sum(scores >= threshold) + SPARE_BOXES :]
    floor = float(left_out[0]) if len(left_out) else None

    kept = found if floor is None else found.select(found.scores > floor)
    others = {answer: _packed(other) for answer, other in found.others.items()}
    return {"boxes": _packed(kept), "floor": floor, "others": others}


def unpack(candidates: Candidates, classes: tuple[str, ...]) -> Detections:
    others = {answer: _unpacked(text, classes_of(answer, classes)) for answer, text in candidates["others"].items()}
    return dataclasses.replace(_unpacked(candidates["boxes"], classes), others=others)


def are_enough(candidates: Candidates, threshold: float, has_tags: bool) -> bool:
    """A tagged class gets its best box, however low its score."""
    floor = candidates["floor"]
    return floor is None or (float(np.float32(threshold)) > floor and not has_tags)


def _packed(found: Detections) -> str:
    """The numbers are stored as they are, which is exact, and far quicker to pass over than lists."""
    return base64.b64encode(np.column_stack([found.boxes, found.scores, found.labels]).astype("<f4").tobytes()).decode()


def _unpacked(text: str, classes: tuple[str, ...]) -> Detections:
    rows = np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, 6)
    return Detections(rows[:, :4], rows[:, 4], rows[:, 5].astype(np.int32), classes)
