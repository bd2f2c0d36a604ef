"""What it costs that each photo decides on a closer look: the time of `predict` over that with --tile off.

python -m benchmarks.looking_closer CKPT PHOTOS [--photos N] [--enlarged]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.predict import LARGE, SMALL, predicting, write_photos
from benchmarks.timing import seconds_a_photo
from oicr_jax.base import console, runtime
from oicr_jax.inference.tiles import tiled
from oicr_jax.recipes.loading import load_predictor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ckpt")
    parser.add_argument("data", type=Path)
    parser.add_argument("--photos", type=int, default=48)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--enlarged", action="store_true", help="to 12 megapixels, in place of VOC's size")
    flags = parser.parse_args()
    runtime.configure()

    predictor = load_predictor([flags.ckpt])
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_photos(flags.data, Path(scratch, "photos"), LARGE if flags.enlarged else SMALL, flags.photos)
        jobs = {str(tile): predicting(tiled(predictor, tile), paths, Path(scratch)) for tile in (None, "off")}
        deciding, off = seconds_a_photo(jobs, flags.turns).values()
    console.say(f"A photo takes {deciding:.2f} s, which is {deciding / off:.2f} times its time with --tile off.")


if __name__ == "__main__":
    main()
