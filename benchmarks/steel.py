"""Makes a VOC folder of every third photo of NEU-DET's steel defects, by name. Every fourth of those is for testing.

python -m benchmarks.steel NEU-DET steel
"""

import shutil
import sys
from pathlib import Path


def main(neu: Path, out: Path) -> None:
    for name in ("JPEGImages", "Annotations", "ImageSets/Main"):
        (out / name).mkdir(parents=True, exist_ok=True)

    splits: dict[str, list[str]] = {"trainval": [], "test": []}
    for number, photo in enumerate(sorted((neu / "IMAGES").glob("*.jpg"))[::3]):
        shutil.copy(photo, out / "JPEGImages")
        shutil.copy(neu / "ANNOTATIONS" / f"{photo.stem}.xml", out / "Annotations")
        splits["trainval" if number % 4 else "test"].append(photo.stem)

    for name, stems in splits.items():
        (out / f"ImageSets/Main/{name}.txt").write_text("".join(f"{stem}\n" for stem in stems))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
