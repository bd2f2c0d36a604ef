"""A decoded photo on its way to a detector."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt8

from oicr_jax.data import photos
from oicr_jax.data.example import Example, PhotoFile
from oicr_jax.data.shapes import Size


class Picture(NamedTuple):
    pixels: UInt8[np.ndarray, "h w 3"]
    size: Size  # of the photo, which `pixels` may be a smaller copy of
    file: PhotoFile | None = None  # from which a larger copy can be decoded

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Picture":
        return cls(pixels, (pixels.shape[0], pixels.shape[1]))

    @classmethod
    def read(cls, photo: PhotoFile, longest_side: int | None = None) -> "Picture":
        """With `longest_side`, a large JPEG is decoded at a reduced size, though never below that."""
        return cls(*photos.read_reduced(photo, longest_side), photo)

    @property
    def is_reduced(self) -> bool:
        return self.pixels.shape[:2] != self.size


class Query(NamedTuple):
    """What a predictor is asked about."""

    picture: Picture
    proposals: Float[np.ndarray, "R 4"] | None = None  # in the photo's pixels, in place of the detector's own boxes
    example: Example | None = None  # where the photo is a dataset's, what is computed from it goes through the caches

    @classmethod
    def of_example(cls, example: Example, longest_side: int | None) -> "Query":
        return cls.of_picture(Picture.read(example.photo, longest_side), example)

    @classmethod
    def of_picture(cls, picture: Picture, example: Example) -> "Query":
        """For an example whose photo has been decoded."""
        proposals = example.proposals()
        return cls(picture, proposals if len(proposals) else None, example)
