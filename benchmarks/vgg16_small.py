"""Trains the reduced run of the paper's config on four of VOC's classes, scores each head, and plots the losses.

python -m benchmarks.vgg16_small VOCdevkit/VOC2007 [--workdir DIR] [--proposals PATH] ...

It takes the flags of `train`, and resumes as that does.
"""

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks import plots
from benchmarks.baselines import largest_box
from benchmarks.voc_classes import write_subset
from oicr_jax import cli
from oicr_jax.base import console
from oicr_jax.cli.flags import parse
from oicr_jax.evaluation import summary
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.inference.detections import FINAL
from oicr_jax.models.hidden import refinement_names
from oicr_jax.recipes.loading import load_predictor

_CONFIG = "voc07_vgg16_small"
_CLASSES = ("bicycle", "bus", "horse", "motorbike")
_STEPS_A_POINT = 50


def score_heads(workdir: Path) -> None:
    predictor = load_predictor([workdir])
    results = evaluate_detector(predictor, with_heads=True)
    heads = {head: head for head in ("midn", *refinement_names(predictor.config.model.refinements))}

    figures = {"the largest box": largest_box(predictor.config)}
    for title, head in (heads | {"the detector": FINAL}).items():
        figures[title] = summary.as_json(summary.columns_of(results, head))
    rows = [[title, summary.percent(own["CorLoc"]), summary.percent(own["mAP"])] for title, own in figures.items()]
    console.table(["", "CorLoc", "mAP"], rows)


def plot_losses(workdir: Path) -> None:
    """One step's loss is that of two photos, so a point is the mean of the steps since the point before."""
    rows = [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]
    ends = np.ceil(np.array([row["step"] for row in rows]) / _STEPS_A_POINT) * _STEPS_A_POINT
    steps = np.unique(ends).tolist()

    lines = {}
    for name in (name for name in rows[0] if name.startswith("loss_")):
        losses = np.array([row[name] for row in rows])
        lines[name] = (steps, [losses[ends == step].mean() for step in steps])
    plots.save(plots.line_plot(lines, "step", "loss"), workdir / "losses.svg")


def main(voc: str, *flags: str) -> None:
    command = ["train", f"--config={_CONFIG}", f"--workdir=runs/{_CONFIG}", *flags]
    workdir = Path(parse(command).workdir)
    subset = workdir.with_name(f"{workdir.name}_photos")
    write_subset(Path(voc), subset, _CLASSES)
    if code := cli.main([*command, f"--data={subset}"]):
        sys.exit(code)

    plot_losses(workdir)
    score_heads(workdir)


if __name__ == "__main__":
    main(*sys.argv[1:])
