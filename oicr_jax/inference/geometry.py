"""Box geometry in NumPy, for finished detections. Their number varies, and JAX would compile again for each."""

import numpy as np
from jaxtyping import Float


def sides(boxes: Float[np.ndarray, "*N 4"]) -> Float[np.ndarray, "*N 2"]:
    return np.maximum(boxes[..., 2:] - boxes[..., :2] + 1, 0)


def areas(boxes: Float[np.ndarray, "*N 4"]) -> Float[np.ndarray, "*N"]:
    return sides(boxes).prod(axis=-1)


def clipped(boxes: Float[np.ndarray, "*N 4"], window: Float[np.ndarray, "*N 4"]) -> Float[np.ndarray, "*N 4"]:
    """A box outside the window is left with no area."""
    starts = np.maximum(boxes[..., :2], window[..., :2])
    ends = np.minimum(boxes[..., 2:], window[..., 2:])
    return np.concatenate([starts, ends], axis=-1)


def iou(a: Float[np.ndarray, "N 4"], b: Float[np.ndarray, "M 4"]) -> Float[np.ndarray, "N M"]:
    common = areas(clipped(a[:, None], b[None]))
    return common / np.maximum(areas(a)[:, None] + areas(b) - common, 1e-9)
