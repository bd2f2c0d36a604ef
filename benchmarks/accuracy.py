"""Trains and evaluates the DINOv2 recipe once for each seed, and prints each figure's mean and range. It resumes.

python -m benchmarks.accuracy WORKDIR --data PATH [--split NAME] [--fast] [--seeds 0 1 2] [--config.a.b=VALUE ...]
"""

import argparse
import json
import statistics
import sys
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.cli import main as oicr


def figures(folder: Path, seed: int, testing: list[str], training: list[str]) -> dict[str, float | None]:
    run, file = str(folder / f"seed{seed}"), folder / f"seed{seed}{'.fast' * ('--fast' in testing)}.json"
    commands = [
        ["train", "--config=dinov2", f"--config.seed={seed}", "--workdir", run, *training],
        ["evaluate", "--ckpt", run, "--json", str(file), *testing],
    ]
    if not file.exists() and any(map(oicr, commands)):
        sys.exit(1)
    found = json.loads(file.read_text())
    kept = {f"{name}, {how}": value for how, own in found["kept"].items() for name, value in own.items()}
    return {name: found[name] for name in ("mAP", "mAP75", "CorLoc")} | kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--split", help="to evaluate on (default: mAP on the test split, CorLoc on the training split)")
    parser.add_argument("--fast", action="store_true", help="evaluate without Selective Search")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    flags, training = parser.parse_known_args()
    testing = [f"--split={flags.split}"] * bool(flags.split) + ["--fast"] * flags.fast
    runs = [figures(flags.workdir, seed, testing, training) for seed in flags.seeds]
    rows = [
        [name, *(f"{100 * summary(values):.1f}" for summary in (statistics.mean, min, max))]
        for name in runs[0]
        if (values := [value for run in runs if (value := run[name]) is not None])
    ]
    console.table(["", "mean", "lowest", "highest"], rows)


if __name__ == "__main__":
    main()
