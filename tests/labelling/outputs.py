"""Looking at what `predict` wrote, and a quick stand-in for the network."""

import dataclasses

import numpy as np

from oicr_jax import Detections
from oicr_jax.data import photos
from oicr_jax.inference.stream import Picture
from tests.data.layouts import examine


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def read_back(path):
    """All splits of an export, as one."""
    findings = examine(path)
    parts = [*findings.train, *findings.test]
    return dataclasses.replace(parts[0], examples=[example for part in parts for example in part.examples])


class QuickStream:
    """Finds three boxes in a photo, scored 0.9, 0.6 and 0.3, whose places and classes follow from its pixels."""

    def __init__(self, detector, *_, **__):
        self.classes = detector.classes

    def read(self, path):
        return Picture(*photos.read_reduced(path, None))

    def __call__(self, jobs, read):
        for kept, picture in map(read, jobs):
            yield kept, picture and self._detect(picture.pixels)

    def _detect(self, pixels):
        rng = np.random.default_rng(int(pixels.sum()))
        corners = rng.integers(0, 8, (3, 2))
        boxes = np.hstack([corners, corners + rng.integers(3, 8, (3, 2))]).astype(np.float32)
        return Detections(boxes, np.float32([0.9, 0.6, 0.3]), rng.integers(0, len(self.classes), 3), self.classes)
