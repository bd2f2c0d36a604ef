"""Detects in windows of a photo."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from oicr_jax.data.picture import Query
from oicr_jax.data.windows import Window, part_of
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.seams import View


def detect_in_windows(
    predictor: Predictor, query: Query, windows: Sequence[Window], with_heads: bool = False
) -> dict[str, list[View]]:
    """Each head's detections in each window, in the photo's pixels. Only a few windows are cut out at a time."""
    views = collections.defaultdict(list)
    for window, found in predictor.detect_all(windows, lambda own: (own, part_of(query, own)), with_heads):
        for head, detections in (found or {}).items():
            views[head].append(View(window, _moved(detections, window)))
    return views


def _moved(found: Detections, window: Window) -> Detections:
    return dataclasses.replace(found, boxes=found.boxes + np.tile(window[:2], 2).astype(np.float32))
