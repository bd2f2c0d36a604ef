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
    side: int  # the photo is stretched to a square of this many pixels, with Pillow's bicubic filter
    weights: Any  # float32 arrays, in any tree
    detect: Callable[[Any, Array, Array], Kept]  # from the weights, that square in uint8 RGB, and the photo's size
