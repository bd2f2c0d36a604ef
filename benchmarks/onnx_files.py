"""Each kind of ONNX file: its size, time and memory, and its 11-point mAP less that of `predict`.

python -m benchmarks.onnx_files --ckpt DIR [--data PATH] [--photos N]

The photos are those of the test split. With --photos it takes only the first N, and leaves out the mAP.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import console, runtime
from oicr_jax.config import changed
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset, Example
from oicr_jax.evaluation import metrics
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.export import onnx
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.ops.boxes import from_edges
from oicr_jax.recipes.loading import load_predictor

_CLIENT = Path(__file__).with_name("onnx_client.py")


def run_client(model: Path, examples: Sequence[Example]) -> dict[str, Any]:
    result = model.with_name("result.npz")
    paths = [str(example.photo) for example in examples]
    subprocess.run([sys.executable, _CLIENT, model, result, *paths], check=True)
    with np.load(result) as arrays:
        return dict(arrays)


def as_detections(rows: np.ndarray, classes: tuple[str, ...]) -> Detections:
    rows = rows[rows[:, 4] > 0]
    return Detections(from_edges(rows[:, :4]), rows[:, 4], rows[:, 5].astype(np.int32), classes)


def mean_ap(dataset: Dataset, detections: Sequence[Detections], iou: float) -> float:
    curves = metrics.detection_curves(dataset, detections, iou)
    return 100 * (metrics.mean(metrics.average_precisions(curves, eleven_points=True)) or 0)


def measure(flags: argparse.Namespace, fast: bool, int8: bool) -> list[str]:
    predictor = load_predictor([flags.ckpt], fast)
    if flags.photos:
        config = changed(predictor.config, {"data.path": flags.data or predictor.config.data.path})
        dataset = prepare.join(prepare.read_parts(config.data, "test", "test"))
    else:
        (ours,) = evaluate_detector(predictor, flags.data, "test")
        dataset = ours.dataset

    with tempfile.TemporaryDirectory() as folder:
        model = onnx.save(Path(folder), predictor, int8)
        size = model.stat().st_size
        result = run_client(model, dataset.examples[: flags.photos])

    title = " ".join(["--format onnx", *["--fast"] * fast, *["--int8"] * int8])
    row = [
        title,
        f"{size / 1e6:.0f} MB",
        f"{np.median(result['seconds']):.2f} s",
        f"{result['peak_bytes'] / 1e9:.2f} GB",
    ]
    if flags.photos:
        return [*row, "", ""]

    found = [as_detections(rows, predictor.classes) for rows in result["rows"]]
    changes = [mean_ap(dataset, found, iou) - mean_ap(dataset, ours.detections[FINAL], iou) for iou in (0.5, 0.75)]
    return [*row, *(f"{change:+.2f}" for change in changes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ckpt", required=True)
    parser.add_argument("--data")
    parser.add_argument("--photos", type=int)
    flags = parser.parse_args()
    runtime.configure()

    rows = [measure(flags, fast, int8) for fast in (False, True) for int8 in (False, True)]
    console.table(["export", "size", "a photo", "memory", "change in mAP", "at IoU 0.75"], rows)


if __name__ == "__main__":
    main()
