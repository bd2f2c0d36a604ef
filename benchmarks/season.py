"""The memory that `oicr predict` needs for a season of cards, with a stand-in for the detector.

python -m benchmarks.season [--photos 10000 100000]
"""

import argparse
import concurrent.futures
import datetime
import multiprocessing
import resource
import tempfile
import time
import types
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from PIL import ExifTags, Image

from oicr_jax.base import console
from oicr_jax.data.picture import Picture
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling import predict
from oicr_jax.labelling.work import Request

_CLASSES = ("boar", "deer", "fox")
_PHOTOS_PER_CAMERA = 2000
_BURST = 3
_FIRST_DAY = datetime.datetime(2024, 5, 1)


class _StandIn:
    """It finds an animal or two in half of the photos."""

    def __init__(self, _: object) -> None:
        self._rng = np.random.default_rng(0)

    def read(self, path: Path) -> Picture:
        return Picture.read(path, None)

    def __call__(self, jobs: Iterable[Any], read: Callable[[Any], Any]) -> Iterator[tuple[Any, Detections]]:
        boxes = np.array([[0, 0, 7, 7], [8, 8, 15, 15]], np.float32)
        for kept, _ in map(read, jobs):
            scores = np.sort(self._rng.random(2, np.float32))[::-1]
            yield kept, Detections(boxes, scores, self._rng.integers(0, len(_CLASSES), 2), _CLASSES)


def write_cards(folder: Path, count: int) -> None:
    """A burst every hour, under the same names at every camera."""
    for index in range(count):
        camera, number = divmod(index, _PHOTOS_PER_CAMERA)
        hour, second = divmod(number, _BURST)
        taken = _FIRST_DAY + datetime.timedelta(hours=hour, seconds=second)
        exif = Image.Exif()
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}"}

        path = folder / f"camera {camera}/DCIM/100RECNX/IMG_{number:04d}.JPG"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (16, 16)).save(path, exif=exif)


def label(cards: Path, out: Path) -> str:
    """In a process of its own, so that the peak is this run's."""
    detector: Any = types.SimpleNamespace(classes=_CLASSES, members=[], settings=None, flags_people=False)
    with mock.patch.object(predict, "Stream", _StandIn):
        predict.predict(detector, [cards], out, Request(formats=("csv", "megadetector"), pictures=False), 0.7)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{megabytes:.0f} MB at most, in {time.process_time():.0f} processor seconds"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, nargs="+", default=[10_000, 100_000])

    spawning = multiprocessing.get_context("spawn")
    for count in parser.parse_args().photos:
        with tempfile.TemporaryDirectory() as folder:
            for season, size in (("first", count), ("second", count // 10)):
                write_cards(cards := Path(folder, "cards", season), size)
                with concurrent.futures.ProcessPoolExecutor(1, spawning) as process:
                    figures = process.submit(label, cards.parent, Path(folder, "out")).result()
                console.say(f"The {season} season, of {size:,} photos: {figures}")


if __name__ == "__main__":
    main()
