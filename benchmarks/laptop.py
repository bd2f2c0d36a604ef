"""The laptop recipe's table: laptop WORKDIR [WORKDIR ...], with one finished run for each seed."""

import statistics
import sys

from benchmarks.baselines import largest_box
from oicr_jax.base import console, runtime
from oicr_jax.evaluation import summary
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.inference.detections import FINAL
from oicr_jax.recipes.loading import load_predictor


def main(workdirs: list[str]) -> None:
    """The MIDN shares no trained weight with the other heads, so on its own it is the recipe with K = 0."""
    runtime.configure()
    ensembles = [load_predictor([workdir]) for workdir in workdirs]
    runs = [evaluate_detector(ensemble, with_heads=True) for ensemble in ensembles]
    figures = {"largest box": [largest_box(ensembles[0].config)]}
    for title, head in (("MIDN alone", "midn"), ("recipe", FINAL)):
        figures[title] = [summary.as_json(summary.columns_of(results, head)) for results in runs]
    rows = [
        [title, *(_spread([x[key] for x in seeds]) for key in ("mAP", "CorLoc"))] for title, seeds in figures.items()
    ]
    console.table(["", "mAP", "CorLoc"], rows)


def _spread(values: list[float]) -> str:
    return f"{summary.percent(statistics.mean(values))} ({', '.join(map(summary.percent, values))})"


if __name__ == "__main__":
    main(sys.argv[1:])
