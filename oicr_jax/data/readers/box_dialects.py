"""Tells from a file's numbers what its boxes are: fractions or pixels, and sides, corners or a centre."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from oicr_jax.base.errors import InputError
from oicr_jax.data import photos

SIDES = "(x, y, width, height)"
CORNERS = "two corners"
CENTRE = "a centre, a width and a height"

LARGEST_FRACTION = 1.5
_MARGIN = 0.05  # of a photo's side: how far a box may reach past it and still fit
_FEW_STRAYS = 0.1  # the share of boxes that may leave their photos before the usual form is doubted
_MOST_STRAYS = 0.5  # the share from which they are refused
_SAMPLE = 100  # how many boxes are held against their photos


class Dialect(NamedTuple):
    form: str
    are_fractions: bool

    def edges(self, numbers: Sequence[float]) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        x, y, a, b = numbers
        if self.form == CORNERS:
            return x, y, a, b
        if self.form == CENTRE:
            return x - a / 2, y - b / 2, x + a / 2, y + b / 2
        return x, y, x + a, y + b

    def __str__(self) -> str:
        return f"{self.form}, in {'fractions of the photo' if self.are_fractions else 'pixels'}"


def dialect_of(numbers: Float[np.ndarray, "N 4"], size_of: Callable[[int], tuple[int, int]]) -> Dialect:
    """`SIDES`, unless the boxes then leave their photos and in another form do not.

    `size_of` gives the height and width of the photo of each box, or zeros. It is a `ValueError` if no form fits.
    """
    if not (np.abs(numbers) < 1e7).all():
        raise ValueError("a box has a value that is not a number of pixels")
    are_fractions = bool(0 < numbers.max(initial=0) < LARGEST_FRACTION)
    usual = Dialect(SIDES, are_fractions)

    real = np.flatnonzero(numbers.max(axis=1) > 0)  # a box of zeros stands for none
    sample = real[:: len(real) // _SAMPLE + 1].tolist()
    sizes = np.array([(1, 1) if are_fractions else size_of(index) for index in sample]).reshape(-1, 2)
    is_known = sizes.min(axis=1) > 0
    if not is_known.any():
        return usual

    def strays(form: str) -> float:
        edges = np.array([Dialect(form, are_fractions).edges(box) for box in numbers[sample]])
        return float(_leaves_photo(edges[is_known], sizes[is_known]).mean())

    are_ordered = (numbers[real, 2:] > numbers[real, :2]).all()
    fits_corners = strays(SIDES) > 0 and are_ordered and strays(CORNERS) == 0
    fits_centre = strays(SIDES) > _FEW_STRAYS and strays(CENTRE) == 0
    if fits_corners and fits_centre and are_fractions:
        raise ValueError(f"its boxes could be {CORNERS}, or {CENTRE}; write them as {SIDES}")
    if fits_corners or fits_centre:
        return Dialect(CORNERS if fits_corners else CENTRE, are_fractions)

    if strays(SIDES) > _MOST_STRAYS:
        raise ValueError(f"most of its boxes leave their photos; write them as {SIDES} on the photos as they are now")
    return usual


def room_for(photo: Path, stated: tuple[int, int], numbers: Float[np.ndarray, "4"]) -> tuple[int, int]:
    """The height and width to hold a box against. Some tools draw on a turned photo, but state its stored size."""
    height, width = stated
    if min(stated) <= 0:
        return photo_size(photo)
    leaves_it = (numbers[:2] + numbers[2:] > (width, height)).any()
    return (max(stated), max(stated)) if leaves_it and photo_size(photo) == (width, height) else stated


def photo_size(photo: Path) -> tuple[int, int]:
    """Its height and width as it is shown, or zeros."""
    try:
        info = photos.inspect_photo(photo)
    except InputError:
        return 0, 0
    return info.height, info.width


def _leaves_photo(edges: Float[np.ndarray, "N 4"], sizes: Float[np.ndarray, "N 2"]) -> Bool[np.ndarray, "N"]:
    fractions = edges / np.tile(sizes[:, ::-1], 2)
    return ((fractions < -_MARGIN) | (fractions > 1 + _MARGIN)).any(axis=1)
