"""Detectors of plain rectangles, and scenes whose right answers are known."""

import dataclasses
from types import SimpleNamespace

import cv2
import numpy as np

from oicr_jax import Detections
from oicr_jax.inference.predictor import Predictor
from tests.helpers import config_with

CLASSES = ("red", "green")


class Rectangles(Predictor):
    """Boxes each patch of red or green. Like a real detector, it misses what is small in its view."""

    def __init__(self, smallest=0.0, reads_at=None):
        super().__init__([SimpleNamespace(config=config_with(), classes=CLASSES)])
        self.smallest = smallest
        self.reads_at = reads_at
        self.shapes = []

    def detect(self, query, device=None, with_heads=False):
        pixels, size, _ = query.picture
        self.shapes.append(pixels.shape[:2])
        scale = size[1] / pixels.shape[1]
        rows = []
        for label in range(len(CLASSES)):
            patches = cv2.connectedComponentsWithStats(np.uint8(pixels[..., label] > 127))[2][1:]
            for x, y, width, height in scale * patches[:, :4]:
                if max(width, height) >= self.smallest * max(size):
                    score = 0.5 + (x + y) % 7 / 20  # so that a piece may outscore its whole
                    rows.append([x, y, x + width - 1, y + height - 1, score, label])

        table = np.float32(sorted(rows, key=lambda row: -row[4])).reshape(-1, 6)
        return {"final": Detections(table[:, :4], table[:, 4], table[:, 5].astype(int), CLASSES)}


def scene(rng, size, sides, count):
    """Rectangles that do not touch, and their rows of box and label."""
    pixels = np.zeros((*size, 3), np.uint8)
    objects = []
    for _ in range(count):
        height, width = np.minimum(rng.integers(*sides, 2), size)
        top, left = rng.integers(0, np.subtract(size, (height, width)) + 1)
        if not pixels[max(top - 2, 0) : top + height + 2, max(left - 2, 0) : left + width + 2].any():
            label = rng.integers(2)
            pixels[top : top + height, left : left + width, label] = 255
            objects.append([left, top, left + width - 1, top + height - 1, label])
    return pixels, sorted(objects)


def rows_of(found):
    return sorted(np.column_stack([found.boxes, found.labels]).tolist())


class Faint(Rectangles):
    """Like OWL-ViT, it gives an object the score `far` while it is under a tenth of the view, and else `near`."""

    def __init__(self, far=0.003, near=0.8, by_name=()):
        super().__init__(reads_at=768)
        self.config.test.score_threshold = 0.5
        self.far = far
        self.near = near
        self.by_name = by_name
        self.scout = self

    def detect(self, query, device=None, with_heads=False):
        found = super().detect(query)["final"]
        is_near = (found.xyxy[:, 2:] - found.xyxy[:, :2]).max(axis=1) >= max(query.picture.size) / 10
        return {"final": dataclasses.replace(found, scores=np.float32(np.where(is_near, self.near, self.far)))}


def car_park(count, side=60, size=(1080, 1920), label=0):
    """Squares in rows, and their rows of box and label."""
    pixels = np.zeros((*size, 3), np.uint8)
    objects = []
    for number in range(count):
        top, left = 50 + 3 * side * (number // 8), 50 + 3 * side * (number % 8)
        pixels[top : top + side, left : left + side, label] = 255
        objects.append([left, top, left + side - 1, top + side - 1, label])
    return pixels, sorted(objects)
