"""Each kind of ONNX file in each client: its size, CPU time and memory, and how far it is from `predict --tile off`.

python -m benchmarks.onnx_files --ckpt DIR [--data PATH] [--photos N] [--clients onnxruntime openvino ultralytics]

The photos are those of the test split, or N of them at even steps. Ultralytics must be on PYTHONPATH, in a folder of
its own: pip install --no-deps --target FOLDER ultralytics
"""

import argparse
import dataclasses
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmarks import onnx_client
from oicr_jax import Detections, Detector, box_iou
from oicr_jax.base import console, runtime
from oicr_jax.config import changed
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset
from oicr_jax.evaluation import metrics
from oicr_jax.export import onnx
from oicr_jax.inference.predictor import Predictor
from oicr_jax.ops.boxes import from_edges
from oicr_jax.recipes.loading import load_predictor

_COLUMNS = ["flags", "client", "size", "CPU time", "memory", "boxes", "IoU", "least", "score", "most", "mAP"]


def chosen_photos(predictor: Predictor, flags: argparse.Namespace) -> Dataset:
    config = changed(predictor.config, {"data.path": flags.data or predictor.config.data.path})
    dataset = prepare.join(prepare.read_parts(config.data, "test", "test"))
    step = max(len(dataset.examples) // flags.photos, 1) if flags.photos else 1
    return dataclasses.replace(dataset, examples=dataset.examples[::step][: flags.photos])


def run_client(client: str, model: Path, dataset: Dataset) -> dict[str, Any]:
    result = model.with_name("result.npz")
    paths = [str(example.photo) for example in dataset.examples]
    subprocess.run([sys.executable, onnx_client.__file__, client, model, result, *paths], check=True)
    with np.load(result) as arrays:
        return dict(arrays)


def as_detections(rows: np.ndarray, classes: tuple[str, ...]) -> Detections:
    rows = rows[rows[:, 4] > 0]
    return Detections(from_edges(rows[:, :4]), rows[:, 4], rows[:, 5].astype(np.int32), classes)


def differences(ours: Detections, theirs: Detections) -> Iterator[tuple[float, float]]:
    """For each of our boxes: its IoU with the nearest of theirs in its class, and how far their scores are apart."""
    iou = box_iou(jnp.asarray(ours.boxes), jnp.asarray(theirs.boxes))
    overlaps = np.where(ours.labels[:, None] == theirs.labels, iou, 0)
    for score, own in zip(ours.scores, overlaps, strict=True):
        yield own.max(), abs(score - theirs.scores[own.argmax()])


def mean_ap(dataset: Dataset, detections: Sequence[Detections]) -> float:
    curves = metrics.detection_curves(dataset, detections, 0.5)
    return 100 * (metrics.mean(metrics.average_precisions(curves, eleven_points=True)) or 0)


def agreement(dataset: Dataset, ours: list[Detections], theirs: list[Detections], threshold: float) -> list[str]:
    """The boxes that `predict` keeps, their median and worst IoU and change in score, and the change in mAP."""
    kept = [found.above(threshold) for found in ours]
    overlaps, changes = np.array([x for pair in zip(kept, theirs, strict=True) for x in differences(*pair)]).T
    figures = [np.median(overlaps), overlaps.min(), np.median(changes), changes.max()]
    return [
        str(len(overlaps)),
        *(f"{x:.3f}" for x in figures),
        f"{mean_ap(dataset, theirs) - mean_ap(dataset, ours):+.1f}",
    ]


def measure(flags: argparse.Namespace, fast: bool, folder: Path) -> Iterator[list[str]]:
    predictor = load_predictor([flags.ckpt], fast)
    dataset = chosen_photos(predictor, flags)
    detector = Detector(predictor, tile="off")
    ours = [detector(str(example.photo), threshold=0) for example in dataset.examples]

    for int8 in (False, True):
        model = onnx.save(folder, predictor, int8)
        title = " ".join(["--fast"] * fast + ["--int8"] * int8) or "none"
        for client in flags.clients:
            result = run_client(client, model, dataset)
            theirs = [as_detections(result[f"arr_{index}"], predictor.classes) for index in range(len(ours))]

            size = f"{model.stat().st_size / 1e6:.0f} MB"
            costs = [size, f"{np.median(result['seconds']):.2f} s", f"{result['peak_bytes'] / 1e9:.1f} GB"]
            yield [title, client, *costs, *agreement(dataset, ours, theirs, predictor.config.test.score_threshold)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ckpt", required=True)
    parser.add_argument("--data")
    parser.add_argument("--photos", type=int)
    parser.add_argument("--clients", nargs="+", choices=onnx_client.CLIENTS, default=["onnxruntime", "openvino"])
    flags = parser.parse_args()
    runtime.configure()

    with tempfile.TemporaryDirectory() as folder:
        console.table(_COLUMNS, [row for fast in (False, True) for row in measure(flags, fast, Path(folder))])


if __name__ == "__main__":
    main()
