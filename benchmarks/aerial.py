"""Makes a YOLO folder of jekhor's aerial cars, with every vehicle as a car. DJI's video frames are for testing.

python -m benchmarks.aerial aerial-cars-dataset aerial
"""

import shutil
import sys
from pathlib import Path

from oicr_jax.data import photos

_TEST_WIDTH = 1920


def main(source: Path, out: Path) -> None:
    for photo in sorted(filter(photos.is_photo, source.iterdir())):
        labels = photo.with_suffix(".txt")
        if not labels.exists():
            continue

        is_test = photo.name.startswith("DJI") and photos.longest_side(photo) == _TEST_WIDTH
        split = "test" if is_test else "train"
        for kind in ("images", "labels"):
            (out / kind / split).mkdir(parents=True, exist_ok=True)

        shutil.copy(photo, out / "images" / split)
        boxes = [line.split()[1:] for line in labels.read_text().splitlines() if line.strip()]
        (out / "labels" / split / labels.name).write_text("".join(f"0 {' '.join(box)}\n" for box in boxes))
    (out / "classes.txt").write_text("car\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
