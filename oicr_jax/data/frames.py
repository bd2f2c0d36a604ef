"""Moves boxes from the frame whose size their labels state to the photo as it is shown."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from oicr_jax.data.example import Example
from oicr_jax.data.photos import PhotoInfo, upright_boxes

_SLACK = 1.02  # how far a box may reach past a side and still fit


def on_photos(decoded: Sequence[tuple[Example, PhotoInfo]], has_upright_boxes: bool = False) -> list[Example]:
    """Each example with its photo's size and digest, and its boxes on that photo.

    Labels may state a photo's size before its quarter turn. Their boxes are then turned too, unless the tool is known
    to draw on the upright photo, or more of them fit that.
    """
    sideways = [(example, info) for example, info in decoded if _is_sideways(example, info)]
    leave_stated = sum(_count_leaving(example, example.height, example.width) for example, _ in sideways)
    leave_upright = sum(_count_leaving(example, info.height, info.width) for example, info in sideways)
    are_upright = has_upright_boxes or leave_upright < leave_stated

    def moved(example: Example, info: PhotoInfo) -> Example:
        objects = example.objects
        if objects and _is_sideways(example, info):
            objects = objects if are_upright else dataclasses.replace(objects, boxes=upright_boxes(objects.boxes, info))
        elif objects and min(example.height, example.width) > 0:
            objects = dataclasses.replace(objects, boxes=_scaled(objects.boxes, example, info))
        return dataclasses.replace(example, objects=objects, height=info.height, width=info.width, digest=info.digest)

    return [moved(example, info) for example, info in decoded]


def _is_sideways(example: Example, info: PhotoInfo) -> bool:
    return info.height != info.width and (example.width, example.height) == (info.height, info.width)


def _count_leaving(example: Example, height: int, width: int) -> int:
    if example.objects is None:
        return 0
    return int((example.objects.boxes[:, 2:] > (_SLACK * width, _SLACK * height)).any(axis=1).sum())


def _scaled(boxes: Float[np.ndarray, "N 4"], example: Example, info: PhotoInfo) -> Float[np.ndarray, "N 4"]:
    zoom = np.array([info.width / example.width, info.height / example.height] * 2)
    inclusive = np.array([0, 0, 1, 1])
    return ((boxes + inclusive) * zoom - inclusive).astype(np.float32)
