"""What programs use: the detector, and training."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast, overload

import numpy as np

from oicr_jax.base import files
from oicr_jax.base.errors import InputError
from oicr_jax.config import load_config
from oicr_jax.data.photos import read_photo
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.stream import Picture, Stream, detect_in
from oicr_jax.inference.tiles import Tile, tiled
from oicr_jax.recipes import fast_settings
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.recipes.owl.names import names_predictor

Photo = str | os.PathLike[str] | np.ndarray


class Detector:
    """Finds objects in photos.

    detector = Detector.load("runs/demo")
    found = detector("photo.jpg")
    print(found.names, found.scores, found.boxes)
    """

    def __init__(self, ensemble: Predictor, tile: Tile = None) -> None:
        """From the predictor of one checkpoint or of several."""
        self._untiled = ensemble
        self._predictor = tiled(ensemble, tile)
        self._stream = Stream(self._predictor)
        self.classes = ensemble.classes
        self.threshold: float = ensemble.config.test.score_threshold

    @classmethod
    def load(cls, path: str | Path, *others: str | Path, fast: bool = False, tile: Tile = None) -> "Detector":
        """From a workdir, one of its steps, an export or its hub name; from several, an ensemble.

        `fast` gives up a little accuracy for speed, as `--fast` does. As with `--tile`, a number for `tile` also
        detects in tiles of that many pixels a side, "off" in none, and by default the detector decides for each photo.
        """
        return cls(load_predictor([path, *others], fast), tile)

    @classmethod
    def from_names(
        cls,
        names: str | Sequence[str],
        *,
        describe: str | Path | Mapping[str, str] | None = None,
        weights: str | Path | None = None,
        fast: bool = False,
        tile: Tile = None,
    ) -> "Detector":
        """A detector that needs no training: OWL-ViT, asked for each class by its English name.

        detector = Detector.from_names(["raccoon", "kangaroo"])

        Args:
            describe: other words for some classes, by class or in a file, as for `--describe`.
            weights: the hub name or folder of another OWL-ViT.
        """
        return cls(names_predictor(names, describe, weights, fast=fast), tile)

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
            proposals: [N, 4] boxes to score in one photo, in place of the detector's own. There are then no tiles.
        """
        lowest = self.threshold if threshold is None else threshold

        def kept(image: np.ndarray, found: Detections) -> Detections:
            return dataclasses.replace(found.above(lowest), image=image)

        if isinstance(photo, list | tuple):
            if proposals is not None:
                raise InputError("proposals belong to one photo. Call the detector once for each.")
            return [kept(image, found) for image, found in self._stream(photo, self._read) if found is not None]

        if proposals is None:
            return self([cast(Photo, photo)], threshold)[0]
        image, _ = self._read(cast(Photo, photo))
        return kept(image, detect_in(self._untiled, image, proposals))

    def _read(self, photo: Photo) -> tuple[np.ndarray, Picture]:
        """The whole image, and what `oicr predict` would detect in."""
        if not isinstance(photo, str | os.PathLike):
            image = _checked_pixels(np.asarray(photo))
            return image, Picture.of(image)

        path = Path(photo).expanduser()
        picture = self._stream.read(path)
        return read_photo(path) if picture.is_reduced else picture.pixels, picture


def train(
    config: str | Path = "photos",
    data: str | Path | None = None,
    workdir: str | Path | None = None,
    *,
    weights: str | Path | None = None,
    proposals: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    boxes: str | Path | None = None,
    describe: str | Path | None = None,
    fast: bool = False,
) -> Detector:
    """Trains a detector, or resumes its training, as `oicr train` does.

    detector = train("photos", "tags.csv", "runs/mine", settings={"train.steps": 1000})

    Args:
        config: a config file, or a shipped name.
        workdir: where the run is kept. By default, runs/<the config's name>.
        settings: other values for the config, by dotted key. Every other flag of the command has a key.
        fast: learn from smaller pictures, as `--fast` does.
    """
    from oicr_jax.recipes import run  # late, as detecting needs none of it

    paths = {"data.path": data, "model.weights": weights, "proposals.path": proposals}
    paths |= {"data.boxes": boxes, "data.describe": describe}
    named = {**(settings or {}), **{key: str(path) for key, path in paths.items() if path is not None}}
    loaded = load_config(config)
    if fast:
        named = {**fast_settings(loaded, config), **named}

    folder = Path(workdir).expanduser() if workdir else default_workdir(loaded.name)
    run.train(loaded, folder, named)
    return Detector.load(folder)


def default_workdir(config_name: str) -> Path:
    return Path("runs", files.safe_name(config_name))


def _checked_pixels(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        image = np.dstack([image] * 3)
    if image.dtype != np.uint8 or image.ndim != 3 or image.shape[2] != 3 or not image.size:
        raise InputError(
            f"the photo is an array of {image.dtype} with shape {image.shape}. "
            "Pass uint8 RGB of shape (height, width, 3), or a file name."
        )
    return np.ascontiguousarray(image)
