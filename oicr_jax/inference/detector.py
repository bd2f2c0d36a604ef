"""The detector that programs use."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import cast, overload

import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.data.photos import read_photo
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.ensemble import Ensemble
from oicr_jax.inference.stream import Picture, Stream, detect_in

Photo = str | os.PathLike[str] | np.ndarray


class Detector:
    """Finds objects in photos.

    detector = Detector.load("runs/demo")
    found = detector("photo.jpg")
    print(found.names, found.scores, found.boxes)
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._stream = ensemble, Stream(ensemble)
        self.classes = ensemble.classes
        self.threshold: float = ensemble.config.test.score_threshold

    @classmethod
    def load(cls, path: str | Path, *others: str | Path, fast: bool = False) -> "Detector":
        """From a workdir, one of its steps, an export or its hub name; from several, an ensemble.

        With `fast`, a DINOv2 detector does without Selective Search: see docs/labelling.md.
        """
        return cls(Ensemble.load([path, *others], fast))

    @overload
    def __call__(
        self, photo: Photo, threshold: float | None = None, proposals: np.ndarray | None = None
    ) -> Detections: ...

    @overload
    def __call__(self, photo: list[Photo] | tuple[Photo, ...], threshold: float | None = None) -> list[Detections]: ...

    def __call__(
        self, photo: Photo | Sequence[Photo], threshold: float | None = None, proposals: np.ndarray | None = None
    ) -> Detections | list[Detections]:
        """The detections in a photo, or in each of a list, which goes through in batches.

        Args:
            photo: a file, or an RGB array of bytes.
            threshold: the lowest score to keep. By default, the checkpoint's.
            proposals: [N, 4] boxes to score in one photo, in place of the detector's own.
        """
        is_list, lowest = isinstance(photo, list | tuple), self.threshold if threshold is None else threshold
        if proposals is None:
            results = self._stream(cast(Sequence[Photo], photo if is_list else [photo]), self._read)
        elif is_list:
            raise InputError("proposals belong to one photo. Call the detector once for each.")
        else:
            image, _ = self._read(cast(Photo, photo))
            results = iter([(image, detect_in(self._ensemble, image, proposals))])
        found = [
            dataclasses.replace(own.select(own.scores >= lowest), image=image)
            for image, own in results
            if own is not None
        ]
        return found if is_list else found[0]

    def _read(self, photo: Photo) -> tuple[np.ndarray, Picture]:
        """The whole image, and what `oicr predict` would detect in."""
        if not isinstance(photo, str | os.PathLike):
            return (image := _checked_pixels(np.asarray(photo))), Picture.of(image)
        picture = self._stream.read(path := Path(photo).expanduser())
        return picture.pixels if picture.pixels.shape[:2] == picture.size else read_photo(path), picture


def _checked_pixels(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        image = np.dstack([image] * 3)
    if image.dtype != np.uint8 or image.ndim != 3 or image.shape[2] != 3 or not image.size:
        raise InputError(
            f"the photo is an array of {image.dtype} with shape {image.shape}. "
            "Pass uint8 RGB of shape (height, width, 3), or a file name."
        )
    return np.ascontiguousarray(image)
