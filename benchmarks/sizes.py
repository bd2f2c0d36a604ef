"""Accuracy against time, as the photo fills less of OWL-ViT's grid. It looks at whole photos only.

python -m benchmarks.sizes PLOT.svg --run "the animals" runs/animals test --run ... [--shares 0.2 0.33 1]
"""

import argparse
import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import oicr_jax as oicr
from benchmarks import plots
from benchmarks.predict import SMALL, predicting, write_photos
from benchmarks.timing import seconds_a_photo
from oicr_jax.base import console, runtime
from oicr_jax.evaluation.summary import percent
from oicr_jax.recipes.loading import load_predictor, overridden

_TIMED_PHOTOS = 16
_TURNS = 3


def seconds_at(shares: Sequence[float], run: str, scratch: Path) -> list[float]:
    paths = write_photos(None, scratch / "photos", SMALL, _TIMED_PHOTOS)
    jobs = {}
    for share in shares:
        adjust = functools.partial(overridden, overrides={"model.grid_share": share})
        jobs[str(share)] = predicting(load_predictor([run], adjust=adjust), paths, scratch)
    return [*seconds_a_photo(jobs, _TURNS).values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", type=Path)
    parser.add_argument("--run", nargs=3, action="append", required=True, metavar=("TITLE", "WORKDIR", "SPLIT"))
    parser.add_argument("--shares", type=float, nargs="+", default=[0.2, 0.33, 0.55, 1])
    flags = parser.parse_args()
    runtime.configure()

    with tempfile.TemporaryDirectory() as scratch:
        seconds = seconds_at(flags.shares, flags.run[0][1], Path(scratch))

    rows = []
    lines = {}
    for title, run, split in flags.run:
        results = [oicr.evaluate(run, split=split, tile="off", settings={"model.grid_share": s}) for s in flags.shares]
        lines[title] = (seconds, [100 * figures["mAP"] for figures in results])
        for share, time, figures in zip(flags.shares, seconds, results, strict=True):
            accuracy = map(percent, (figures["mAP"], figures["mAP75"], figures["kept"]["threshold"]["F1"]))
            rows.append([title, f"{share:g}", f"{time:.2f} s", *accuracy, f"{figures['count_error']:.2f}"])
    console.table(["", "share", "a photo", "mAP", "mAP75", "F1", "count error"], rows)

    axes = plots.line_plot(lines, "seconds a photo", "mAP")
    above = axes.secondary_xaxis("top", xlabel="model.grid_share")
    above.set_xticks(seconds, [f"{share:g}" for share in flags.shares])
    plots.save(axes, flags.plot)


if __name__ == "__main__":
    main()
