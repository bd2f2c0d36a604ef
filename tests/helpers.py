"""Small data, small runs and the commands, for tests."""

import contextlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from oicr_jax.cli import main
from oicr_jax.config import load_config
from oicr_jax.data.batches import Batches
from oicr_jax.data.views import Pixels

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT.parent / "shared/voc-sample"
# The demo's network on 12 scenes. Dropout is on, so that repeats prove something about random numbers.
TINY = ["--config", "demo", "--config.data.path=scenes:12", "--config.train.batch_size=2", "--config.train.steps=6"]
# What makes the DINOv2 recipe quick: a tiny random transformer on 5 x 5 patches, and three steps for each map.
TINY_PATCHES = ["--weights=none"] + [
    f"--config.{setting}"
    for setting in (
        *("model.vit.width=16", "model.vit.depth=1", "model.vit.heads=2", "model.vit.hidden=16", "model.components=8"),
        *("model.hidden=8", "train.scales=70", "test.scales=70", "train.proposals_per_image=32", "maps.batch_size=2"),
        *("proposals.max_count=256", "model.shortlist=32"),
        *(f"maps.{stage}_maps.{rule}" for stage in ("first", "second") for rule in ("epochs=0", "fewest_steps=3")),
    )
]
TINY_PATCH_RUN = ["train", "--config=dinov2", "--data=scenes:12", *TINY_PATCHES, "--config.train.steps=6"]


class Outcome(NamedTuple):
    code: int
    output: str


def oicr(*arguments):
    """Runs a command in this process. A traceback would fail the test."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        code = main([str(argument) for argument in arguments])
    return Outcome(code, output.getvalue())


def succeeds(*arguments):
    code, output = oicr(*arguments)
    assert code == 0, output
    return output


def fails(*arguments):
    """The error message."""
    code, output = oicr(*arguments)
    assert code == 1, output
    return output[output.index("error: ") :]


def spawn(*arguments, devices=1, env=None):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)} | (env or {})
    command = [sys.executable, "-m", "oicr_jax", *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd=ROOT
    )


def finish(process, code=0):
    try:
        output = process.communicate(timeout=600)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    assert "Traceback" not in output, output
    return output


def rows(workdir):
    """metrics.jsonl without the speed."""
    lines = (workdir / "metrics.jsonl").read_text().splitlines()
    return [{k: v for k, v in json.loads(line).items() if k != "images_per_second"} for line in lines]


def config_with(name="voc07_vgg16", **sections):
    config = load_config(name)
    config.model.preprocessing = "torchvision"
    config.update(sections)
    return config


def batches_of(dataset, config, devices=1):
    return Batches(dataset, Pixels(8), config.train, config.seed, devices)


def random_boxes(rng, count, size=100):
    corners = rng.integers(0, size * 0.6, (count, 2))
    return np.hstack([corners, corners + rng.integers(size * 0.1, size * 0.4, (count, 2))]).astype(np.float32)


def padded(array, rows, fill=np.nan):
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])


def blotches(seed, height=84, width=126):
    coarse = np.random.default_rng(seed).integers(0, 256, (5, 7, 3), np.uint8)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)
