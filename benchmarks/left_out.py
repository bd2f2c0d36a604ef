"""Trains without each species in turn, and counts what its test photos are then called. It resumes.

python -m benchmarks.left_out WORKDIR --data PATH --species cattle elk ...
"""

import argparse
import collections
import itertools
from collections.abc import Sequence
from pathlib import Path

import oicr_jax
from benchmarks.few_photos import write_table
from oicr_jax.base import console, runtime
from oicr_jax.config import configured
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.recipes.loading import load_predictor

_ANSWERS = ("a trained species", "unknown", "something else", "nothing")


def table_without(name: str, train: Dataset, folder: Path) -> Path:
    label = train.classes.index(name)
    return write_table([example for example in train.examples if label not in example.tags], train.classes, folder)


def answer(found: Detections, species: Sequence[str]) -> str:
    applies = (any(name in species for name in found.names), len(found.unknown), len(found) + len(found.flagged), True)
    return next(itertools.compress(_ANSWERS, applies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--data", required=True)
    parser.add_argument("--species", nargs="+", required=True)
    flags = parser.parse_args()
    runtime.configure()

    settings = configured("photos", {"data.path": str(Path(flags.data).resolve())}).data
    train = prepare.join(prepare.read_parts(settings, settings.train_split, "train"))
    test = prepare.join(prepare.read_parts(settings, settings.test_split))

    counts = {}
    for name in flags.species:
        run = flags.workdir / name / "run"
        oicr_jax.train("photos", table_without(name, train, run.parent), run)
        predictor = load_predictor([run])

        own = [example for example in test.examples if test.classes.index(name) in example.tags]
        photos = prepare.prepare([Dataset(test.name, test.split, test.classes, own)], predictor.config.proposals)
        kept = [
            found.above(predictor.config.test.score_threshold) for found in detect_dataset(predictor, photos)[FINAL]
        ]
        counts[name] = collections.Counter(answer(found, flags.species) for found in kept)

    counts["all"] = sum(counts.values(), collections.Counter())
    rows = [[name, str(own.total()), *(str(own[key]) for key in _ANSWERS)] for name, own in counts.items()]
    console.table(["left out", "photos", *_ANSWERS], rows)


if __name__ == "__main__":
    main()
