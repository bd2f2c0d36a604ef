"""A photo's likeliest boxes, also those under the threshold, so that another threshold needs no detector."""

import base64
from typing import Any

import numpy as np

from oicr_jax.inference.detections import Detections

SPARE_BOXES = 50  # under the threshold; a VGG finds thousands

Candidates = dict[str, Any]  # the packed "boxes", and the "floor", which is the best score of those that were left out


def pack(found: Detections, threshold: float) -> Candidates:
    """The numbers are stored as they are, which is exact, and far quicker to pass over than lists."""
    scores = np.sort(found.scores)[::-1]
    left_out = scores[np.sum(scores >= threshold) + SPARE_BOXES :]
    floor = float(left_out[0]) if len(left_out) else None

    rows = np.column_stack([found.boxes, found.scores, found.labels]).astype("<f4")
    kept = rows if floor is None else rows[found.scores > floor]
    return {"boxes": base64.b64encode(kept.tobytes()).decode(), "floor": floor}


def unpack(candidates: Candidates, classes: tuple[str, ...]) -> Detections:
    rows = np.frombuffer(base64.b64decode(candidates["boxes"]), "<f4").reshape(-1, 6)
    return Detections(rows[:, :4], rows[:, 4], rows[:, 5].astype(np.int32), classes)


def are_enough(candidates: Candidates, threshold: float, has_tags: bool) -> bool:
    """A tagged class gets its best box, however low its score."""
    floor = candidates["floor"]
    return floor is None or (float(np.float32(threshold)) > floor and not has_tags)
