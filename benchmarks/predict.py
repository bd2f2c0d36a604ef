"""`predict` from JPEG files to written boxes, beside OWL-ViT in `transformers` and beside its own bare backbones.

python -m benchmarks.predict [--data FOLDER] [--ckpt DIR] [--photos N] [--turns N]

Without --data the photos are made up. Without --ckpt the heads are untrained, which changes little of their cost.
The speeds are those of --tile off.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import jax
import numpy as np
import torch
import transformers
from PIL import Image

from benchmarks.timing import Job, seconds_a_photo
from oicr_jax import checkpoints
from oicr_jax.base import console, runtime
from oicr_jax.config import changed, load_config
from oicr_jax.data import photos
from oicr_jax.inference.predictor import Predictor
from oicr_jax.labelling.predict import predict
from oicr_jax.models.backbones.owlvit import find_candidates
from oicr_jax.models.backbones.owlvit.text import PROMPT
from oicr_jax.models.backbones.owlvit.weights import OWLVIT
from oicr_jax.models.backbones.precision import resolve_precision
from oicr_jax.recipes import blueprint_for, recipe_for
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.recipes.owl.predictor import OwlPredictor

SMALL = (375, 500)
LARGE = (3000, 4000)
_CLASSES = 20
_WARM_UP = 4
_FEW = 4  # the slowest jobs get one photo in this many


def untrained(name: str, folder: Path, class_count: int = _CLASSES, settings: Mapping[str, Any] | None = None) -> Path:
    """A checkpoint of a shipped config, with its pretrained backbones."""
    config = changed(load_config(name), settings or {})
    classes = tuple(f"class {number}" for number in range(class_count))
    pretrained = recipe_for(config).pretrained(config, classes)

    config = changed(config, pretrained.settings)
    weights = blueprint_for(config, len(classes)).initial_weights(0, pretrained.weights)
    checkpoints.save(folder, checkpoints.Checkpoint(0, config, classes, weights))
    return folder


def write_photos(data: Path | None, folder: Path, size: tuple[int, int], count: int) -> list[Path]:
    """The same pictures at any size, with a camera's noise, on which a JPEG's time to decode depends."""
    sources = [*filter(photos.is_photo, photos.files_under(data))] if data else []
    sources = sources[:: max(len(sources) // count, 1)]
    noise = np.random.default_rng(0).normal(0, 3, (*size, 3)).astype(np.int16)

    folder.mkdir()
    for number in range(count):
        made_up = np.random.default_rng(number).integers(0, 256, (18, 24, 3), np.uint8)
        image = photos.read_photo(sources[number % len(sources)]) if sources else made_up
        noisy = cv2.add(photos.resize(image, *size)[..., ::-1], noise, dtype=cv2.CV_8U)
        cv2.imwrite(str(folder / f"{number}.jpg"), noisy, [cv2.IMWRITE_JPEG_QUALITY, 90])
    return sorted(folder.iterdir())


def predicting(predictor: Predictor, paths: Sequence[Path], scratch: Path) -> Job:
    """It writes the pictures too, as the command does."""

    def job(paths: Sequence[Path] = paths) -> int:
        predict(predictor, paths, Path(tempfile.mkdtemp(dir=scratch)))
        return len(paths)

    job(paths[:_WARM_UP])  # to compile
    return job


def bare_backbones(predictor: Predictor, paths: Sequence[Path]) -> Job:
    """The transformers that a predictor runs, on photos that are decoded and resized already, and with no close-ups."""
    assert isinstance(predictor, OwlPredictor), "--ckpt must be a run of the default recipe"
    source = predictor.source
    owl = source.towers.owl

    work: list[Callable[[], object]] = []
    for path in paths:
        canvas = owl.canvas(photos.read_photo(path), source.share)
        work.append(functools.partial(find_candidates, owl.sizes, owl.weights_on(jax.local_devices()[0]), canvas))
        if predictor.uses_grid:
            work.append(functools.partial(source.towers.dino, source.grids.pixels(canvas), jax.local_devices()[0]))

    def job(work: Sequence[Callable[[], object]] = work) -> int:
        for step in work:
            jax.block_until_ready(step())
        return len(paths)

    job(work[:2])
    return job


def peer(classes: Sequence[str], paths: Sequence[Path], dtype: torch.dtype) -> Job:
    """As the documentation of `transformers` shows it. It is asked for two names at most, which costs it least."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    processor = transformers.OwlViTProcessor.from_pretrained(OWLVIT)
    model = transformers.OwlViTForObjectDetection.from_pretrained(OWLVIT, dtype=dtype).eval().to(device)
    texts = [[PROMPT.format(name) for name in classes[:2]]]

    @torch.inference_mode()
    def job(paths: Sequence[Path] = paths) -> int:
        for image in map(Image.open, paths):
            inputs = processor(text=texts, images=image, return_tensors="pt").to(device, dtype)
            found = processor.post_process_grounded_object_detection(model(**inputs), target_sizes=[image.size[::-1]])
            found[0]["boxes"].tolist()
        return len(paths)

    job(paths[:1])
    return job


def command(ckpt: Path, photo: Path, scratch: Path) -> Job:
    def job() -> int:
        arguments = ["predict", "--ckpt", ckpt, photo, "--out", tempfile.mkdtemp(dir=scratch)]
        subprocess.run([sys.executable, "-m", "oicr_jax", *map(str, arguments)], check=True, capture_output=True)
        return 1

    job()  # so that what it compiles is in the cache
    return job


def jobs_for(flags: argparse.Namespace, scratch: Path) -> dict[str, Job]:
    ckpt = flags.ckpt or untrained("owl", scratch / "run")
    small = write_photos(flags.data, scratch / "small", SMALL, flags.photos)
    large = write_photos(flags.data, scratch / "large", LARGE, flags.photos)
    few = small[: max(1, len(small) // _FEW)]

    usual = load_predictor([ckpt])
    fast = load_predictor([ckpt], fast=True)
    exact = load_predictor([ckpt], adjust=_in_float32)
    exact_fast = load_predictor([ckpt], fast=True, adjust=_in_float32)
    return {
        "usual": predicting(usual, small, scratch),
        "bare": bare_backbones(usual, small),
        "peer": peer(usual.classes, few, torch.float32),
        "fast": predicting(fast, small, scratch),
        "bare fast": bare_backbones(fast, small),
        "peer bfloat16": peer(usual.classes, few, torch.bfloat16),
        "float32": predicting(exact, few, scratch),
        "fast float32": predicting(exact_fast, small, scratch),
        "large": predicting(usual, large, scratch),
        "command": command(ckpt, small[0], scratch),
    }


def _in_float32(run: checkpoints.Checkpoint) -> checkpoints.Checkpoint:
    return run.with_settings({"model.precision": "float32"})


def report(seconds: dict[str, float]) -> None:
    quickest_peer = min(seconds["peer"], seconds["peer bfloat16"])

    def row(title: str, job: str, bare: str | None = None) -> list[str]:
        speeds = [f"{peer / seconds[job]:.2f}x" for peer in (quickest_peer, seconds["peer"])]
        return [title, f"{seconds[job]:.3f} s", *speeds, f"{seconds[job] / seconds[bare]:.2f}" if bare else ""]

    rows = [
        row("predict --fast", "fast", "bare fast"),
        row("predict", "usual", "bare"),
        row("predict --fast in float32", "fast float32"),
        row("predict in float32", "float32"),
        row("the peer in bfloat16", "peer bfloat16"),
        row("the peer in float32", "peer"),
    ]
    console.table(["", "a photo", "speed/peer's quickest", "speed/its float32", "time/backbones"], rows)
    console.say(f'Here the precision "auto" is {resolve_precision("auto")}.')
    console.say(f"A JPEG of 12 megapixels takes {seconds['large'] / seconds['usual']:.2f} times as long as one of 0.2.")
    console.say(f"A second `oicr predict` on one photo takes {seconds['command']:.1f} s from the process's start.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--ckpt", type=Path)
    parser.add_argument("--photos", type=int, default=32)
    parser.add_argument("--turns", type=int, default=3)
    flags = parser.parse_args()
    runtime.configure()

    with tempfile.TemporaryDirectory() as scratch:
        report(seconds_a_photo(jobs_for(flags, Path(scratch)), flags.turns))


if __name__ == "__main__":
    main()
