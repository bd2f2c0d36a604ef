"""The time that the close-ups add to `predict`, at each size and precision. The heads are untrained.

python -m benchmarks.close_ups [--data FOLDER] [--photos N] [--turns N]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.predict import SMALL, predicting, untrained, write_photos
from benchmarks.timing import seconds_a_photo
from oicr_jax.base import console, runtime
from oicr_jax.recipes.loading import load_predictor


def added_shares(precision: str, paths: list[Path], turns: int, scratch: Path) -> list[float]:
    """By default, and with --fast."""
    settings: dict[str, object] = {"model.precision": precision}
    runs = {
        "with": untrained("owl", scratch / f"{precision}-with", settings=settings),
        "without": untrained("owl", scratch / f"{precision}-without", settings=settings | {"model.close_ups": 0}),
    }

    shares = []
    for fast in (False, True):
        jobs = {name: predicting(load_predictor([run], fast=fast), paths, scratch) for name, run in runs.items()}
        seconds = seconds_a_photo(jobs, turns)
        shares.append(seconds["with"] / seconds["without"] - 1)
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--photos", type=int, default=8)
    parser.add_argument("--turns", type=int, default=3)
    flags = parser.parse_args()
    runtime.configure()

    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_photos(flags.data, Path(scratch, "photos"), SMALL, flags.photos)
        for precision in ("bfloat16", "float32"):
            shares = added_shares(precision, paths, flags.turns, Path(scratch))
            rows.append([precision, *(f"{share:+.0%}" for share in shares)])
    console.table(["the close-ups add", "by default", "with --fast"], rows)


if __name__ == "__main__":
    main()
