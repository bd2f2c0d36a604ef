"""How often a detector of other animals boxes VOC's cats, dogs, horses, sheep, cows and birds, and its own test photos.

python -m benchmarks.strangers VOC2007 WORKDIR [WORKDIR ...] [--fast]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from oicr_jax.base import console, runtime
from oicr_jax.config import configured
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.predictor import Predictor
from oicr_jax.recipes.loading import load_predictor

_STRANGERS = ("cat", "dog", "horse", "sheep", "cow", "bird")


def photos_of(predictor: Predictor, data: str, split: str, names: Sequence[str]) -> Dataset:
    """Those that show any of the classes `names`."""
    settings = configured("photos", {"data.path": data}).data
    dataset = prepare.join(prepare.read_parts(settings, split))
    labels = {dataset.classes.index(name) for name in names}
    examples = [example for example in dataset.examples if labels & set(example.tags)]
    return prepare.prepare([Dataset(dataset.name, split, dataset.classes, examples)], predictor.config.proposals)


def share_boxed(predictor: Predictor, dataset: Dataset) -> str:
    threshold = predictor.config.test.score_threshold
    boxed = sum((found.scores >= threshold).any() for found in detect_dataset(predictor, dataset)[FINAL])
    return f"{boxed} of {len(dataset.examples)} ({boxed / len(dataset.examples):.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("voc")
    parser.add_argument("workdirs", type=Path, nargs="+")
    parser.add_argument("--fast", action="store_true")
    flags = parser.parse_args()
    runtime.configure()

    rows = []
    for workdir in flags.workdirs:
        predictor = load_predictor([workdir], flags.fast)
        data = predictor.config.data
        strangers = photos_of(predictor, flags.voc, "trainval+test", _STRANGERS)
        own = photos_of(predictor, data.path, data.test_split, predictor.classes)
        rows.append([str(workdir), share_boxed(predictor, strangers), share_boxed(predictor, own)])
    console.table(["", "strangers' photos with a box", "own test photos with a box"], rows)


if __name__ == "__main__":
    main()
