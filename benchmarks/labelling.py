"""How memory and time grow with ten times the photos, in `predict` and in training on cached features.

python -m benchmarks.labelling [--photos 2000] [--training-photos 200]

The photos and the networks are tiny, so that what grows with their number is not hidden by what does not.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from oicr_jax.base import console

_SMALL = ("model.hidden=8", "proposals.search_size=16", "proposals.min_side=1")
_DEMO = (
    *(*_SMALL, "train.steps=1", "data.path=scenes:4", "model.pool_size=1"),
    *("test.scales=32", "test.flip=False", "test.top_k=4"),
)
_PATCHES = (
    *(*_SMALL, "train.steps=3", "model.components=8"),
    *("model.vit.width=128", "model.vit.depth=1", "model.vit.heads=1", "model.vit.hidden=16"),
    *(f"maps.{stage}_maps.{rule}" for stage in ("first", "second") for rule in ("epochs=0", "fewest_steps=3")),
)


class Cost(NamedTuple):
    megabytes: float  # the peak of resident memory
    seconds: float  # of CPU time


def oicr(cache: Path, *arguments: object, settings: tuple[str, ...] = ()) -> Cost:
    command = [sys.executable, "-m", "oicr_jax", *map(str, arguments), *(f"--config.{text}" for text in settings)]
    process = subprocess.Popen(command, env=os.environ | {"OICR_CACHE": str(cache)}, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return Cost(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, usage.ru_utime + usage.ru_stime)


def photos(root: Path, count: int) -> Path:
    """Of 32 x 32 pixels, in a folder for each of two classes."""
    rng = np.random.default_rng(0)
    folder = root / f"{count} photos"
    for number in range(count):
        (inner := folder / ("cat", "dog")[number % 2]).mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(inner / f"{number}.jpg"), rng.integers(0, 256, (2, 2, 3), np.uint8).repeat(16, 0).repeat(16, 1))
    return folder


def measure_predict(root: Path, count: int) -> Cost:
    options = ["--out", root / f"found {count}", "--threshold=0", "--format=coco"]
    return oicr(root / "cache", "predict", "--ckpt", root / "run", photos(root, count), *options)


def measure_train(root: Path, count: int) -> Cost:
    options = ["--data", photos(root, count), "--workdir", root / f"run {count}"]
    return oicr(root / "cache", "train", "--config=dinov2", "--weights=none", *options, settings=_PATCHES)


def growth(name: str, measure: Callable[[int], Cost], count: int) -> Iterator[list[str]]:
    """A row for memory and one for time, with `count` photos and with ten times as many."""
    measure(16)  # compiles, so that neither of the two pays for it
    few = measure(count)
    many = measure(10 * count)
    for title, small, large in zip(("peak memory, MB", "CPU time, s"), few, many, strict=True):
        yield [f"{name}: {title}", f"{count:,}", f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=2000)
    parser.add_argument("--training-photos", type=int, default=200, help="0 leaves training out")
    flags = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        oicr(root / "cache", "train", "--config=demo", "--workdir", root / "run", settings=_DEMO)
        rows = [*growth("predict", partial(measure_predict, root), flags.photos)]
        if flags.training_photos:
            rows += growth("train", partial(measure_train, root), flags.training_photos)
    console.table(["", "N", "N photos", "10 N photos", "ratio"], rows)


if __name__ == "__main__":
    main()
