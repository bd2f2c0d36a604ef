"""Trains with a tenth of the tags taken away and as many false ones added. Prints CorLoc and the doubts that are right.

python -m benchmarks.wrong_tags VOC2007 runs/wrong_tags
"""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np

from oicr_jax.base import runtime
from oicr_jax.config import changed, load_config
from oicr_jax.data import prepare
from oicr_jax.evaluation import metrics
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.evaluation.thresholded import doubted_tags
from oicr_jax.inference.detections import FINAL
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.recipes.run import train


def main(data: str, out: Path) -> None:
    runtime.configure()
    config = changed(load_config("dinov2"), {"data.path": data})
    (clean,) = prepare.read_parts(config.data, config.data.train_split, role="train")
    true = np.array([np.isin(np.arange(len(clean.classes)), example.tags) for example in clean.examples])
    flipped, rng = np.zeros_like(true), np.random.default_rng(0)
    for side in (true, ~true):
        flipped.flat[rng.choice(np.flatnonzero(side), true.sum() // 10, replace=False)] = True

    out.mkdir(parents=True, exist_ok=True)
    names = [Path(shutil.copyfile(str(e.photo), out / Path(str(e.photo)).name)).name for e in clean.examples]
    with (table := out / "tags.csv").open("w", newline="") as file:
        rows = [[name, *tags] for name, tags in zip(names, (true ^ flipped) * 1, strict=True)]
        csv.writer(file).writerows([["file", *clean.classes], *rows])
    train(changed(config, {"data.path": str(table)}), out / "run")

    ensemble = load_predictor([out / "run"], fast=True)
    (noisy,) = evaluate_detector(ensemble)
    doubts = doubted_tags(noisy.dataset, noisy.detections[FINAL], ensemble.config.test.score_threshold)
    right = [
        flipped[
            names.index(Path(str(noisy.dataset.examples[doubt.image].photo)).name),
            clean.classes.index(ensemble.classes[doubt.label]),
        ]
        for doubt in doubts
    ]
    (truth,) = evaluate_detector(ensemble, data, clean.split)
    print(f"CorLoc {100 * (metrics.mean(truth.figures()['CorLoc']) or 0):.1f}")
    print(f"{sum(right)} of the first {len(right)} doubts are among the {flipped.sum()} flipped tags")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
