"""The host's part of the candidate boxes: a photo's superpixels, their colours, and which of them touch."""

from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int, UInt8

from oicr_jax.data import photos
from oicr_jax.data.proposals.search import segmentation
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, pad_rows
from oicr_jax.ops.superpixels import MOST

_LONGEST_SIDE, _FINEST = 224, 7  # pixels: of the map, and for each cell
_BLUR, _COARSENESS, _FEWEST_PIXELS = 0.6, 40, 8
_LAB_WEIGHTS = np.array([1, 3, 3]) / 255  # light and shade change the lightness within one object


class Outline(NamedTuple):
    superpixels: Int[np.ndarray, "h w"]  # padded to a square
    candidates: UInt8[np.ndarray, "R 4"]  # in the pixels of that map


class Regions(NamedTuple):
    superpixels: Int[np.ndarray, "h w"]
    pairs: Int[np.ndarray, "E 2"]
    colours: Float[np.ndarray, "MOST 3"]


def find_regions(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> Regions:
    """All that merging needs of a photo whose grid has `extent` cells."""
    small = _shrunk(image, extent)
    superpixels = find_superpixels(small, extent)
    return Regions(superpixels, touching(superpixels), _mean_colours(small, superpixels))


def zoom_for(side: int) -> int:
    """The pixels of the map for each cell, in a grid whose longer side is this."""
    return min(max(_LONGEST_SIDE // side, 1), _FINEST)


def find_superpixels(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> Int[np.ndarray, "h w"]:
    """Felzenszwalb and Huttenlocher's, for a grid of `extent` cells. A busy photo gets coarser ones."""
    zoom, fewest = zoom_for(max(extent)), _FEWEST_PIXELS
    small = cv2.cvtColor(_shrunk(image, extent), cv2.COLOR_RGB2Lab)
    while (
        found := segmentation().createGraphSegmentation(_BLUR, _COARSENESS, fewest).processImage(small)
    ).max() >= MOST:
        fewest *= 2
    padded = np.full((zoom * max(extent),) * 2, MOST, np.int16)
    padded[: len(found), : found.shape[1]] = found
    return padded


def touching(superpixels: Int[np.ndarray, "h w"]) -> Int[np.ndarray, "E 2"]:
    """Padded with (0, 0). N regions of a plane make fewer than 3N pairs."""
    a = np.append(superpixels[1:], superpixels[:, 1:]).astype(np.int32)
    b = np.append(superpixels[:-1], superpixels[:, :-1]).astype(np.int32)
    codes = (np.minimum(a, b) * MOST + np.maximum(a, b))[(a != b) & (a < MOST) & (b < MOST)]
    return pad_rows(np.column_stack(np.divmod(np.unique(codes), MOST)), 3 * MOST)


def in_view_pixels(candidates: UInt8[AnyArray, "R 4"], side: int, stride: int) -> Float[AnyArray, "R 4"]:
    inclusive = np.array([0, 0, 1, 1], np.float32)
    return (candidates + inclusive) * np.float32(stride / zoom_for(side)) - inclusive


def _shrunk(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> UInt8[np.ndarray, "h w 3"]:
    return photos.resize(image, *(zoom_for(max(extent)) * cells for cells in extent))


def _mean_colours(small: UInt8[np.ndarray, "h w 3"], superpixels: np.ndarray) -> Float[np.ndarray, "MOST 3"]:
    numbers, lab = superpixels[: len(small), : small.shape[1]].ravel(), cv2.cvtColor(small, cv2.COLOR_RGB2Lab)
    sums = np.column_stack([np.bincount(numbers, channel, MOST) for channel in lab.reshape(-1, 3).T])
    return (_LAB_WEIGHTS * sums / np.maximum(np.bincount(numbers, minlength=MOST), 1)[:, None]).astype(np.float32)
