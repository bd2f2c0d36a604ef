"""Trains the reduced run of the paper's config, and scores each head: vgg16_small --data PATH [--proposals PATH] ...

It takes the flags of `train`, and resumes as that does.
"""

import sys

from benchmarks.baselines import largest_box
from oicr_jax import cli
from oicr_jax.base import console
from oicr_jax.cli.flags import parse
from oicr_jax.evaluation import summary
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.inference.detections import FINAL
from oicr_jax.models.hidden import refinement_names
from oicr_jax.recipes.loading import load_predictor

_CONFIG = "voc07_vgg16_small"


def main() -> None:
    command = ["train", f"--config={_CONFIG}", f"--workdir=runs/{_CONFIG}", *sys.argv[1:]]
    if code := cli.main(command):
        sys.exit(code)

    predictor = load_predictor([parse(command).workdir])
    results = evaluate_detector(predictor, with_heads=True)
    heads = {head: head for head in ("midn", *refinement_names(predictor.config.model.refinements))}

    figures = {"the largest box": largest_box(predictor.config)}
    for title, head in (heads | {"the detector": FINAL}).items():
        figures[title] = summary.as_json(summary.columns_of(results, head))
    rows = [[title, summary.percent(own["CorLoc"]), summary.percent(own["mAP"])] for title, own in figures.items()]
    console.table(["", "CorLoc", "mAP"], rows)


if __name__ == "__main__":
    main()
