"""The demo's data: generated scenes of shapes among clutter, written as a VOC folder in the cache."""

import re
import shutil
import tempfile
from pathlib import Path

import cv2
import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache_folders import cache_folder
from oicr_jax.base.errors import InputError

PREFIX = "scenes:"
CLASSES = ("cross", "disc", "square", "triangle")
_SIDE = 96
_VERSION = 1  # of the drawing; a change of it changes the folder
_OUTLINES = {
    "square": [(0, 0), (3, 0), (3, 3), (0, 3)],
    "triangle": [(0, 3), (1.5, 0), (3, 3)],
    "cross": [(1, 0), (2, 0), (2, 1), (3, 1), (3, 2), (2, 2), (2, 3), (1, 3), (1, 2), (0, 2), (0, 1), (1, 1)],
    "disc": [(1.5 + 1.5 * np.cos(a), 1.5 + 1.5 * np.sin(a)) for a in np.arange(32) * np.pi / 16],
}


def generate(spec: str) -> Path:
    """The folder for "scenes:N": N scenes to train on, and a quarter as many to test on."""
    if not (match := re.fullmatch(rf"{PREFIX}([1-9][0-9]{{0,5}})", spec)):
        raise InputError(f"{spec}: not a number of scenes. Write for example {PREFIX}400.")
    count = int(match[1])
    folder = cache_folder("scenes", f"v{_VERSION}-{count}", "scenes")
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        try:
            _write_split(draft, "trainval", count, seed=0)
            _write_split(draft, "test", max(count // 4, 1), seed=1)
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():  # else another process was quicker
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder


def _write_split(folder: Path, split: str, count: int, seed: int) -> None:
    ids = [f"{split}_{number:06d}" for number in range(count)]
    for number, id_ in enumerate(ids):
        image, objects = _draw_scene(np.random.default_rng([seed, number]))
        elements = "".join(
            f"<object><name>{name}</name><bndbox><xmin>{x + 1}</xmin><ymin>{y + 1}</ymin>"
            f"<xmax>{x + side}</xmax><ymax>{y + side}</ymax></bndbox></object>"
            for name, x, y, side in objects
        )
        files.write_atomically(folder / f"Annotations/{id_}.xml", f"<annotation>{elements}</annotation>".encode())
        files.write_atomically(folder / f"JPEGImages/{id_}.png", cv2.imencode(".png", image)[1].tobytes())
    files.write_atomically(folder / f"ImageSets/Main/{split}.txt", "\n".join(ids).encode())


def _draw_scene(rng: np.random.Generator) -> tuple[np.ndarray, list[tuple[str, int, int, int]]]:
    """Colours are random, so only a shape tells its class."""
    patches = rng.integers(20, 90, (3, 3, 3), np.uint8)
    image = cv2.resize(patches, (_SIDE, _SIDE), interpolation=cv2.INTER_LINEAR)
    for _ in range(6):
        start = rng.integers(0, _SIDE, 2)
        end = start + rng.integers(-14, 15, 2)
        cv2.line(image, start.tolist(), end.tolist(), rng.integers(60, 220, 3).tolist(), int(rng.integers(1, 3)))

    objects: list[tuple[str, int, int, int]] = []
    for name in rng.choice(CLASSES, rng.integers(1, 4), replace=False):
        for _ in range(10):  # tries at a free place
            side = int(rng.integers(22, 36))
            x, y = rng.integers(1, _SIDE - side, 2).tolist()
            if all(x > a + s + 3 or a > x + side + 3 or y > b + s + 3 or b > y + side + 3 for _, a, b, s in objects):
                outline = np.round(np.array(_OUTLINES[name]) / 3 * (side - 1) + (x, y)).astype(np.int32)
                cv2.fillPoly(image, [outline], rng.integers(130, 256, 3).tolist())
                objects.append((str(name), x, y, side))
                break
    return np.clip(image + rng.normal(0, 4, image.shape), 0, 255).astype(np.uint8), objects
