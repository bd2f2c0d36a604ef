"""A view is a photo and its proposals at one scale, mirrored or not, padded to a fixed shape."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from jaxtyping import Bool, Float, Int, UInt8
from ml_collections import ConfigDict

from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.data.proposals.selection import distinct
from oicr_jax.data.shapes import Size

AnyArray: TypeAlias = Any  # NumPy on the host, JAX inside a jitted function


class View(NamedTuple):
    inputs: AnyArray  # what the network reads: pixels, or what a frozen backbone has made of them
    extent: Int[AnyArray, "2"]  # the rows and columns that are not padding
    boxes: Float[AnyArray, "R 4"]
    valid: Bool[AnyArray, "R"]

    @classmethod
    def of(cls, inputs: np.ndarray, extent: Size, boxes: np.ndarray, rows: int) -> "View":
        return cls(inputs, np.array(extent, np.int32), pad_rows(boxes, rows), np.arange(rows) < len(boxes))


class Frame(NamedTuple):
    """How a photo maps to a view."""

    factor: float | tuple[float, ...]  # one for all coordinates of a box, or one for each
    size: Size
    photo_width: int
    flipped: bool

    @classmethod
    def of(cls, photo: Size, scale: int, flipped: bool, settings: ConfigDict) -> "Frame":
        """`scale` is the length of the side that `settings.scale_side` names, short of `max_side`."""
        side = min(photo) if settings.scale_side == "shortest" else max(photo)
        factor = min(scale / side, settings.max_side / max(photo))
        return cls(factor, (max(round(photo[0] * factor), 1), max(round(photo[1] * factor), 1)), photo[1], flipped)

    def in_cells_of(self, stride: int, photo: Size) -> "Frame":
        """Stretches each side to the nearest multiple of `stride`."""
        height, width = (max(round(side / stride), 1) * stride for side in self.size)
        return self._replace(factor=(width / photo[1], height / photo[0]) * 2, size=(height, width))

    def to_view(self, boxes: Float[np.ndarray, "... 4"]) -> Float[np.ndarray, "... 4"]:
        return self._mirror(boxes) * np.asarray(self.factor, np.float32)

    def to_photo(self, boxes: Float[np.ndarray, "... 4"]) -> Float[np.ndarray, "... 4"]:
        return self._mirror(boxes / np.asarray(self.factor, np.float32))

    def view(self, image: UInt8[np.ndarray, "h w 3"], boxes: np.ndarray, shape: Size, rows: int) -> View:
        """Pads the image to `shape` and `boxes`, which are already in the view's pixels, to `rows`."""
        padded = np.zeros((*shape, 3), np.uint8)
        image = cv2.flip(image, 1) if self.flipped else image
        padded[: self.size[0], : self.size[1]] = photos.resize(image, *self.size)
        return View.of(padded, self.size, boxes, rows)

    def _mirror(self, boxes: np.ndarray) -> np.ndarray:
        if not self.flipped:
            return boxes
        x1, y1, x2, y2 = np.moveaxis(boxes, -1, 0)
        return np.stack([self.photo_width - 1 - x2, y1, self.photo_width - 1 - x1, y2], axis=-1)


class Source(abc.ABC):
    """Makes a network's views. Those who batch or score them cannot tell whether a backbone has already run."""

    is_cached = False  # whether `prepare` runs a frozen backbone over the photos

    def __init__(self, cell: int) -> None:
        self.cell = cell  # proposals that are equal on a grid of this many pixels are run once

    def groups(self, boxes: Float[np.ndarray, "R 4"]) -> tuple[Int[np.ndarray, "U"], Int[np.ndarray, "R"]]:
        """The boxes that detection runs, and for each box the one that stands for it."""
        return distinct(boxes, 1 / self.cell)

    def frames(self, photo: Size, settings: ConfigDict) -> list[Frame]:
        """The plain frame of each scale in `settings`, which is the config's `train` or `test`."""
        return [Frame.of(photo, scale, False, settings) for scale in settings.scales]

    def cached_sizes(self, examples: Sequence[Example], settings: ConfigDict) -> dict[str, int]:
        """The bytes of each entry that `prepare` needs in the cache of features, by its key."""
        return {}

    def prepare(self, examples: Sequence[Example], settings: ConfigDict) -> None:  # noqa: B027
        """Does ahead of time what would make `load` slow."""

    @abc.abstractmethod
    def load(self, photo: Example | np.ndarray, proposals: np.ndarray, frame: Frame, device: Any = None) -> np.ndarray:
        """What the plain and the mirrored view of one scale are both made from."""

    def load_query(self, query: Query, proposals: np.ndarray, frame: Frame, device: Any = None) -> np.ndarray:
        """As `load`, from the pixels that a predictor was given."""
        return self.load(query.picture.pixels, proposals, frame, device)

    @abc.abstractmethod
    def view(
        self, loaded: np.ndarray, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int
    ) -> View:
        """Of `boxes`, the proposals in the view's pixels, it holds those that are `kept`."""


class Pixels(Source):
    def load(self, photo: Example | np.ndarray, proposals: np.ndarray, frame: Frame, device: Any = None) -> np.ndarray:
        return photo if isinstance(photo, np.ndarray) else photos.read_photo(photo.photo, max(frame.size))

    def view(
        self, loaded: np.ndarray, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int
    ) -> View:
        return frame.view(loaded, boxes[kept], shape, rows)


def pad_rows(array: np.ndarray, rows: int) -> np.ndarray:
    padded = np.zeros((rows, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded
