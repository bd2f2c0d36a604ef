"""What a few tagged photos of each class add to the names alone. It looks at whole photos only, and resumes.

python -m benchmarks.few_photos WORKDIR --data "the animals" animals test --data ... [--counts 1 3] [--draws 0 1 2]

For data with no boxes, the figure is the AP of ranking the photos by class.
"""

import argparse
import csv
import json
import statistics
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import oicr_jax as oicr
from benchmarks import plots
from oicr_jax.base import console, files, runtime
from oicr_jax.config import configured
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset, Example


def write_table(examples: Sequence[Example], classes: Sequence[str], folder: Path) -> Path:
    rows = [[str(example.photo), ";".join(classes[tag] for tag in example.tags)] for example in examples]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "tags.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["file", "tags"], *rows])
    return folder / "tags.csv"


def drawn(train: Dataset, count: int, seed: int) -> list[Example]:
    """Random photos, among which each class has at least `count` or all of its own. Empty photos are one more class."""
    chosen = []
    counts = np.zeros(len(train.classes) + 1, int)
    for index in np.random.default_rng(seed).permutation(len(train.examples)):
        tags = list(train.examples[index].tags) or [-1]
        if (counts[tags] < count).any():
            chosen.append(train.examples[index])
            counts[tags] += 1
    return chosen


def gain(folder: Path, data: str, split: str, count: int, seed: int) -> float:
    file = folder / "figures.json"
    if not file.exists():
        settings = configured("photos", {"data.path": str(Path(data).resolve())}).data
        train = prepare.check_photos(prepare.join(prepare.read_parts(settings, settings.train_split, "train")))
        table = write_table(drawn(train, count, seed), train.classes, folder)
        oicr.train("photos", table, folder / "run", settings={"seed": seed})
        oicr.evaluate(folder / "run", data, split, tile="off", json=file)

    figures = json.loads(file.read_text())
    key = "mAP" if figures["mAP"] is not None else "classification_mAP"
    return float(100 * (figures[key] - figures["names_alone"][key]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workdir", type=Path, help="it gets the plot too")
    parser.add_argument("--data", nargs=3, action="append", required=True, metavar=("TITLE", "PATH", "SPLIT"))
    parser.add_argument("--counts", type=int, nargs="+", default=[1, 3, 10, 30])
    parser.add_argument("--draws", type=int, nargs="+", default=[0, 1, 2])
    flags = parser.parse_args()
    runtime.configure()

    gains: dict[str, list[float]] = {}
    for title, data, split in flags.data:
        for count in flags.counts:
            folder = flags.workdir / files.safe_name(title) / str(count)
            own = [gain(folder / str(seed), data, split, count, seed) for seed in flags.draws]
            gains.setdefault(title, []).append(statistics.mean(own))
    rows = [[title, *(f"{value:+.1f}" for value in own)] for title, own in gains.items()]
    console.table(["photos a class", *map(str, flags.counts)], rows)

    lines = {title: (flags.counts, own) for title, own in gains.items()}
    axes = plots.line_plot(lines, "tagged photos a class", "mAP over the names alone")
    axes.set_xscale("log")
    axes.set_xticks(flags.counts, [*map(str, flags.counts)])
    axes.axhline(0, color="grey", linewidth=1)
    plots.save(axes, flags.workdir / "few-photos.svg")


if __name__ == "__main__":
    main()
