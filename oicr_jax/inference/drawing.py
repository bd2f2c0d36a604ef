"""Labelled boxes on a photo."""

import colorsys
from collections.abc import Sequence

import cv2
import numpy as np
from jaxtyping import Float, Int, UInt8

from oicr_jax.data import photos
from oicr_jax.inference import fonts

Picture = UInt8[np.ndarray, "H W 3"]

_HUE_STEP = 0.618  # the golden ratio, which keeps any number of classes far apart in colour


def draw_boxes(
    image: Picture, boxes: Float[np.ndarray, "N 4"], captions: Sequence[fonts.Caption], labels: Int[np.ndarray, "N"]
) -> Picture:
    """Lines and text grow with the photo. The first box ends up on top."""
    picture = image.copy()
    line = max(round(max(image.shape) / 300), 1)
    font_size = max(round(max(image.shape) / 36), 9)
    height = round(1.3 * font_size)

    for box, caption, label in reversed([*zip(boxes, captions, labels, strict=True)]):
        x1, y1, x2, y2 = np.round(box).astype(int).tolist()
        colour = [round(255 * value) for value in colorsys.hsv_to_rgb(label * _HUE_STEP % 1, 0.65, 1)]
        cv2.rectangle(picture, (x1, y1), (x2, y2), colour, line)

        font = fonts.face(caption.font)
        width = cv2.getTextSize((0, 0), caption.text, (0, 0), font, font_size)[2] + 2 * line
        left = max(min(x1, image.shape[1] - width), 0)
        top = max(y1 - height, 0)
        cv2.rectangle(picture, (left, top), (left + width, top + height), colour, cv2.FILLED)
        cv2.putText(picture, caption.text, (left + line, top + font_size), (0, 0, 0), font, font_size)
    return picture


def thumbnail(image: Picture, longest_side: int) -> Picture:
    factor = longest_side / max(image.shape[:2])
    if factor >= 1:
        return image
    return photos.resize(image, *(max(round(side * factor), 1) for side in image.shape[:2]))


def jpeg(image: Picture, quality: int = 90) -> bytes:
    """It raises `MemoryError` or `cv2.error` if the image is too large."""
    # Given a view such as image[..., ::-1], OpenCV copies it, and crashes if there is no memory for the copy.
    reordered = cv2.cvtColor(np.ascontiguousarray(image), cv2.COLOR_RGB2BGR)
    is_encoded, content = cv2.imencode(".jpg", reordered, [cv2.IMWRITE_JPEG_QUALITY, quality])
    if not is_encoded:
        raise MemoryError
    return content.tobytes()
