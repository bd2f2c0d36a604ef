"""The host's part of the candidate boxes: a photo's superpixels, their colours, and which of them touch."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int, UInt8

from oicr_jax.data import photos
from oicr_jax.data.proposals.search import segmentation
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, pad_rows
from oicr_jax.ops.boxes import from_edges, rescale_boxes, to_edges
from oicr_jax.recipes.patches.candidates import MOST

_LONGEST_SIDE = 224  # of the map of superpixels
_MOST_PIXELS_PER_CELL = 7
_BLUR = 0.6
_COARSENESS = 40
_FEWEST_PIXELS = 8  # of one superpixel
_LAB_WEIGHTS = np.array([1, 3, 3]) / 255  # light and shade change the lightness within one object


class Regions(NamedTuple):
    superpixels: Int[Any, "h w"]
    pairs: Int[Any, "E 2"]
    colours: Float[Any, "MOST 3"]


def find_regions(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> Regions:
    """All that merging needs of a photo whose grid has `extent` cells."""
    small = _shrunk(image, extent)
    superpixels = find_superpixels(small, extent)
    return Regions(superpixels, touching(superpixels), _mean_colours(small, superpixels))


def zoom_for(side: int) -> int:
    """The pixels of the map for each cell, in a grid whose longer side is this."""
    return min(max(_LONGEST_SIDE // side, 1), _MOST_PIXELS_PER_CELL)


def find_superpixels(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> Int[np.ndarray, "h w"]:
    """Felzenszwalb and Huttenlocher's, for a grid of `extent` cells. A busy photo gets coarser ones."""
    lab = cv2.cvtColor(_shrunk(image, extent), cv2.COLOR_RGB2Lab)
    fewest_pixels = _FEWEST_PIXELS
    while True:
        found = segmentation().createGraphSegmentation(_BLUR, _COARSENESS, fewest_pixels).processImage(lab)
        if found.max() < MOST:
            break
        fewest_pixels *= 2

    side = zoom_for(max(extent)) * max(extent)
    padded = np.full((side, side), MOST, np.int16)
    padded[: found.shape[0], : found.shape[1]] = found
    return padded


def touching(superpixels: Int[np.ndarray, "h w"]) -> Int[np.ndarray, "E 2"]:
    """Padded with (0, 0). N regions of a plane make fewer than 3N pairs."""
    own = np.append(superpixels[1:], superpixels[:, 1:]).astype(np.int32)
    neighbours = np.append(superpixels[:-1], superpixels[:, :-1]).astype(np.int32)
    is_pair = (own != neighbours) & (own < MOST) & (neighbours < MOST)

    codes = np.minimum(own, neighbours) * MOST + np.maximum(own, neighbours)
    pairs = np.column_stack(np.divmod(np.unique(codes[is_pair]), MOST))
    return pad_rows(pairs, 3 * MOST)


def in_view_pixels(boxes: UInt8[AnyArray, "R 4"], side: int, stride: int) -> Float[AnyArray, "R 4"]:
    """From the pixels of the map, for a grid whose longer side is `side`."""
    zoom = zoom_for(side)
    return from_edges(rescale_boxes(to_edges(boxes), from_size=(zoom, zoom), to_size=(stride, stride)))


def _shrunk(image: UInt8[np.ndarray, "H W 3"], extent: Size) -> UInt8[np.ndarray, "h w 3"]:
    zoom = zoom_for(max(extent))
    return photos.resize(image, zoom * extent[0], zoom * extent[1])


def _mean_colours(small: UInt8[np.ndarray, "h w 3"], superpixels: np.ndarray) -> Float[np.ndarray, "MOST 3"]:
    numbers = superpixels[: small.shape[0], : small.shape[1]].ravel()
    channels = cv2.cvtColor(small, cv2.COLOR_RGB2Lab).reshape(-1, 3).T
    sums = np.column_stack([np.bincount(numbers, channel, MOST) for channel in channels])
    sizes = np.maximum(np.bincount(numbers, minlength=MOST), 1)
    return (_LAB_WEIGHTS * sums / sizes[:, None]).astype(np.float32)
