"""Small objects in large photos: the mAP on 20-megapixel sheets, with no flag and with --tile.

python -m benchmarks.tiles runs/animals animals sheets --tile 1024

Each photo of the split is shrunk until its longer side is 200 to 400 pixels, and pasted at a random place on a sheet.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

import oicr_jax as oicr
from oicr_jax.base import console, files, runtime
from oicr_jax.data import photos, prepare
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.readers import open_data
from oicr_jax.evaluation.summary import percent
from oicr_jax.inference.tiles import Tile

_SHEET = (3648, 5472)
_SIDES = (200, 400)
_PHOTOS_A_SHEET = 31
_GAP = 20  # between two photos, at least
_GREY = 114


def make_sheets(dataset: Dataset, folder: Path, seed: int = 0) -> None:
    """Writes the sheets as JPEGs, and their boxes in YOLO's layout."""
    rng = np.random.default_rng(seed)
    examples = [dataset.examples[index] for index in rng.permutation(len(dataset.examples))]
    for number, start in enumerate(range(0, len(examples), _PHOTOS_A_SHEET)):
        pixels, lines = _sheet(examples[start : start + _PHOTOS_A_SHEET], rng)
        jpeg = cv2.imencode(".jpg", cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR))[1].tobytes()
        files.write_atomically(folder / f"images/{number}.jpg", jpeg)
        files.write_atomically(folder / f"labels/{number}.txt", "".join(lines).encode())
    files.write_atomically(folder / "classes.txt", "\n".join(dataset.classes).encode())


def _sheet(examples: Sequence[Example], rng: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    pixels = np.full((*_SHEET, 3), _GREY, np.uint8)
    is_taken = np.zeros(_SHEET, bool)
    lines = []
    for example in examples:
        scale = rng.uniform(*_SIDES) / max(example.height, example.width)
        height = round(example.height * scale)
        width = round(example.width * scale)
        top, left = _free_place(is_taken, height, width, rng)
        pixels[top : top + height, left : left + width] = photos.resize(photos.read_photo(example.photo), height, width)

        assert example.objects is not None, "the photos need boxes"
        for box, label in zip(example.objects.boxes, example.objects.labels, strict=True):
            size = (box[2:] - box[:2] + 1) * scale
            centre = box[:2] * scale + (left, top) + size / 2
            fractions = [*centre / _SHEET[::-1], *size / _SHEET[::-1]]
            lines.append(f"{label} {' '.join(map(str, fractions))}\n")
    return pixels, lines


def _free_place(is_taken: np.ndarray, height: int, width: int, rng: np.random.Generator) -> tuple[int, int]:
    """Finds one, and marks it as taken."""
    while True:
        top, left = rng.integers(0, np.subtract(_SHEET, (height + _GAP, width + _GAP)))
        place = is_taken[top : top + height + _GAP, left : left + width + _GAP]
        if not place.any():
            place[:] = True
            return top, left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ckpt")
    parser.add_argument("data", help="photos with boxes")
    parser.add_argument("folder", type=Path, help="a new folder, for the sheets and the result files")
    parser.add_argument("--split", default="test")
    parser.add_argument("--tile", type=int, nargs="*", default=[])
    flags = parser.parse_args()
    if flags.folder.exists():
        parser.error(f"{flags.folder} exists. Name a new folder.")
    runtime.configure()

    sheets = flags.folder / "sheets"
    make_sheets(prepare.check_photos(open_data(flags.data).read(flags.split)), sheets)

    cases: dict[str, tuple[Path, str, Tile]] = {
        "the photos alone": (flags.data, flags.split, None),
        "the sheets": (sheets, "all", None),
        "the sheets, --tile off": (sheets, "all", "off"),
    }
    cases |= {f"the sheets, --tile {tile}": (sheets, "all", tile) for tile in flags.tile}
    rows = []
    for name, (data, split, tile) in cases.items():
        start = time.process_time()
        figures = oicr.evaluate(flags.ckpt, data, split, tile=tile, out=flags.folder)
        seconds = time.process_time() - start
        accuracy = [percent(figures["mAP"]), percent(figures["mAP75"]), percent(figures["kept"]["threshold"]["F1"])]
        rows.append([name, *accuracy, f"{seconds:.0f}"])
    console.table(["", "mAP", "at IoU 0.75", "F1", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
