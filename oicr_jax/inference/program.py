"""A detector as one pure function, which is what an export to ONNX needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int


class Kept(NamedTuple):
    """What suppression keeps of one photo, in any order. A row that holds no detection scores 0."""

    boxes: Float[Array, "K 4"]  # in the photo's pixels, both ends inclusive
    scores: Float[Array, "K"]
    labels: Int[Array, "K"]


class Program(NamedTuple):
    """It reads a square picture, in RGB from 0 to 255, whose side is the longer of `shape`.

    In its top left corner is the photo, stretched to `shape` with Pillow's bicubic filter.
    """

    shape: tuple[int, int]  # height and width, the shorter first; they change places for an upright photo
    weights: Any  # float32 arrays, in any tree
    detect: Callable[[Any, Array, Array], Kept]  # from the weights, that picture, and the photo's height and width
