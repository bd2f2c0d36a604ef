"""The per-class figures that Tang et al. (CVPR 2017) report, for runs that repeat theirs."""

import csv
from collections.abc import Sequence
from pathlib import Path

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import load_config, recipe
from oicr_jax.config.upgrade import FIRST_RELEASE
from oicr_jax.data.example import Dataset

# Dataset, split and number of images -> the metric that the paper gives for it.
_SPLITS = {
    ("VOC2007", "test", 4952): "AP",
    ("VOC2007", "trainval", 5011): "CorLoc",
    ("VOC2012", "test", 10991): "AP",
    ("VOC2012", "trainval", 11540): "CorLoc",
}


def paper_figures(members: Sequence[Checkpoint], dataset: Dataset) -> dict[str, dict[str, float]]:
    """Fractions by metric, then by class and under "mean". Empty unless the config and data are the paper's."""
    if (metric := _SPLITS.get((dataset.name, dataset.split, len(dataset.examples)))) is None:
        return {}
    models = sorted(_paper_model(member, dataset.name[-2:]) for member in members)
    model = "ensemble" if models == ["vgg16", "vgg_m"] else "+".join(models)
    with Path(__file__).with_suffix(".csv").open() as file:
        for row in csv.DictReader(file):
            if (row.pop("dataset"), row.pop("model"), row.pop("metric")) == (dataset.name, model, metric):
                return {metric: {name: float(value) / 100 for name, value in row.items()}}
    return {}


def _paper_model(checkpoint: Checkpoint, year: str) -> str:
    for model in ("vgg16", "vgg_m", "fast_rcnn"):
        theirs = load_config(f"voc{year}_{model}")
        theirs.seed, theirs.deterministic = checkpoint.config.seed, checkpoint.config.deterministic
        theirs.train.torchvision_fc6_factor = checkpoint.config.train.torchvision_fc6_factor  # no part of the paper
        versions = recipe(theirs), recipe(theirs) | FIRST_RELEASE
        if recipe(checkpoint.config) in versions and checkpoint.step == theirs.train.steps:
            return model
    return "other"
