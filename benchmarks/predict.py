"""`predict --fast` from JPEG files to written boxes, beside its bare backbone and beside DETR, taking turns in one run.

python -m benchmarks.predict [--data FOLDER] [--ckpt DIR]

Without --data the photos are made up. Without --ckpt the heads are untrained, which changes little of their cost.
The last row is the time without --fast.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np
import torch
import transformers
from PIL import Image

from oicr_jax import checkpoints, load_backbone
from oicr_jax.base import console, runtime
from oicr_jax.config import changed, load_config
from oicr_jax.data import photos
from oicr_jax.inference.predictor import Predictor
from oicr_jax.labelling.predict import predict
from oicr_jax.recipes import blueprint_for, recipe_for
from oicr_jax.recipes.loading import load_predictor

_PHOTOS, _TURNS = 32, 3
_DETR, _DETR_PHOTOS, _SEARCHED_PHOTOS = "facebook/detr-resnet-50", 4, 8


def untrained(folder: Path) -> Path:
    config, classes = load_config("dinov2"), tuple(f"class {number}" for number in range(20))
    pretrained, settled = recipe_for(config).pretrained(config, classes)
    config = changed(config, settled)
    weights = blueprint_for(config, len(classes)).initial_weights(0, pretrained)
    checkpoints.save(folder, checkpoints.Checkpoint(0, config, classes, weights))
    return folder


def write_photos(data: Path | None, folder: Path, size: tuple[int, int]) -> list[Path]:
    """The same pictures at any size, with a camera's noise, on which a JPEG's time to decode depends."""
    rng, sources = np.random.default_rng(0), [*filter(photos.is_photo, photos.files_under(data))] if data else []
    noise = rng.normal(0, 3, (*size, 3)).astype(np.int16)
    folder.mkdir()
    for number in range(_PHOTOS):
        made_up = np.random.default_rng(number).integers(0, 256, (18, 24, 3), np.uint8)
        image = photos.resize(photos.read_photo(sources[number % len(sources)]) if sources else made_up, *size)
        cv2.imwrite(
            str(folder / f"{number}.jpg"),
            cv2.add(image[..., ::-1], noise, dtype=cv2.CV_8U),
            [cv2.IMWRITE_JPEG_QUALITY, 90],
        )
    return sorted(folder.iterdir())


def detr(paths: Sequence[Path]) -> Callable[[], int]:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    processor = transformers.AutoImageProcessor.from_pretrained(_DETR)
    model = transformers.AutoModelForObjectDetection.from_pretrained(_DETR).eval().to(device)

    @torch.inference_mode()
    def job() -> int:
        for image in map(Image.open, paths):
            outputs = model(**processor(image, return_tensors="pt").to(device))
            processor.post_process_object_detection(outputs, target_sizes=[image.size[::-1]])[0]["boxes"].tolist()
        return len(paths)

    return job


def seconds_each(job: Callable[[], int]) -> float:
    time.sleep(0.1)  # the other side's threads spin for a while after their work
    start, count = time.perf_counter(), job()
    return (time.perf_counter() - start) / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--ckpt", type=Path)
    flags = parser.parse_args()
    runtime.configure()
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        ckpt = flags.ckpt or untrained(root / "run")
        small, large = (write_photos(flags.data, root / str(size), size) for size in ((375, 500), (3000, 4000)))
        fast, searching = load_predictor([ckpt], fast=True), load_predictor([ckpt])
        backbone = load_backbone("facebook/dinov2-small")
        resized = [photos.resize(photos.read_photo(path), 336, 448) for path in small]

        def ours(paths: Sequence[Path], ensemble: Predictor = fast) -> int:
            predict(ensemble, paths, Path(tempfile.mkdtemp(dir=root)))
            return len(paths)

        def command() -> int:
            arguments = ["predict", "--fast", "--ckpt", ckpt, small[0], "--out", tempfile.mkdtemp(dir=root)]
            subprocess.run([sys.executable, "-m", "oicr_jax", *map(str, arguments)], check=True, capture_output=True)
            return 1

        jobs = [
            lambda: ours(small),
            lambda: len([*map(backbone, resized)]),
            lambda: ours(large),
            detr(small[:_DETR_PHOTOS]),
            command,
            lambda: ours(small[:_SEARCHED_PHOTOS], searching),
        ]
        ours(small[:1]), ours(small[:1], searching), backbone(resized[0]), command()  # to compile
        turns = [[*map(seconds_each, jobs)] for _ in range(_TURNS)]
    usual, bare, huge, theirs, start, slow = map(statistics.median, zip(*turns, strict=True))
    rows = [
        ["predict over the bare backbone", f"{usual / bare:.2f}x the time", f"{usual:.3f} s and {bare:.3f} s a photo"],
        ["predict beside DETR-R50", f"{theirs / usual:.2f}x as fast", f"{usual:.3f} s and {theirs:.3f} s"],
        ["12 megapixels over 0.2", f"{huge / usual:.2f}x the time", f"{huge:.3f} s and {usual:.3f} s"],
        ["a second `oicr predict` on one photo", f"{start:.1f} s", "from process start"],
        ["without --fast", f"{slow / usual:.1f}x the time", f"{slow:.3f} s and {usual:.3f} s"],
    ]
    console.table(["with --fast", "figure", "times"], rows)


if __name__ == "__main__":
    main()
