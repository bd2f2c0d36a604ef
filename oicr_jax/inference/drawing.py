"""Labelled boxes on a photo."""

import colorsys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int, UInt8

from oicr_jax.data import photos
from oicr_jax.inference import fonts

Picture = UInt8[np.ndarray, "H W 3"]

NO_CLASS = -1  # the label of a box that is drawn in white

_HUE_STEP = 0.618  # the golden ratio, which keeps any number of classes far apart in colour
_SMALLEST_FONT = 9  # pixels
_MOST_HIDDEN = 0.1  # of another box, by a label


class _Label(NamedTuple):
    corners: tuple[int, int, int, int]
    font_size: int


def draw_boxes(
    image: Picture, boxes: Float[np.ndarray, "N 4"], captions: Sequence[fonts.Caption], labels: Int[np.ndarray, "N"]
) -> Picture:
    """Lines and text grow with the photo. A label that would hide an object or an earlier label shrinks, or goes."""
    picture = image.copy()
    corners = np.round(boxes).astype(int).reshape(-1, 4)
    colours = [_colour(label) for label in labels]

    for (x1, y1, x2, y2), colour in reversed([*zip(corners.tolist(), colours, strict=True)]):
        line = min(max(image.shape) / 300, min(x2 - x1, y2 - y1) / 12)
        cv2.rectangle(picture, (x1, y1), (x2, y2), colour, max(round(line), 1))

    written = np.zeros((0, 4), int)
    for index, (caption, colour) in enumerate(zip(captions, colours, strict=True)):
        in_the_way = np.concatenate([np.delete(corners, index, axis=0), written])
        places = _places(caption, corners[index], max(image.shape), image.shape[1])
        if label := next((place for place in places if not _hides(place, in_the_way)), None):
            _write(picture, caption, label, colour)
            written = np.concatenate([written, [label.corners]])
    return picture


def _colour(label: int) -> list[int]:
    saturation = 0 if label == NO_CLASS else 0.65
    return [round(255 * value) for value in colorsys.hsv_to_rgb(label * _HUE_STEP % 1, saturation, 1)]


def _places(caption: fonts.Caption, box: Int[np.ndarray, "4"], longest_side: int, photo_width: int) -> Iterator[_Label]:
    """Above the box, or else inside a large one at its foot, from the largest text to the smallest."""
    x1, y1, _, y2 = box.tolist()
    box_side = int(max(box[2:] - box[:2]))
    largest = min(longest_side / 36, max(box_side / 3, longest_side / 100))

    for font_size in dict.fromkeys(max(round(largest * share), _SMALLEST_FONT) for share in (1, 0.7, 0.5)):
        height = round(1.3 * font_size)
        width = cv2.getTextSize((0, 0), caption.text, (0, 0), fonts.face(caption.font), font_size)[2] + font_size // 4
        left = max(min(x1, photo_width - width), 0)
        tops = [max(y1 - height, 0), *([y2 - height] if y2 - y1 > 4 * height else [])]
        yield from (_Label((left, top, left + width, top + height), font_size) for top in tops)


def _hides(label: _Label, boxes: Int[np.ndarray, "N 4"]) -> bool:
    shared = np.minimum(boxes[:, 2:], label.corners[2:]) - np.maximum(boxes[:, :2], label.corners[:2])
    areas = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    return bool((np.prod(shared.clip(0), axis=1) > _MOST_HIDDEN * areas).any())


def _write(picture: Picture, caption: fonts.Caption, label: _Label, colour: Sequence[int]) -> None:
    left, top, right, bottom = label.corners
    cv2.rectangle(picture, (left, top), (right, bottom), colour, cv2.FILLED)
    start = (left + label.font_size // 8, top + label.font_size)
    cv2.putText(picture, caption.text, start, (0, 0, 0), fonts.face(caption.font), label.font_size)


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
