"""The result files of the VOC and COCO challenges."""

import io
import json
import re
import tarfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from oicr_jax.base import console, files, limits, saving
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import decode_text
from oicr_jax.config import changed, load_config
from oicr_jax.data import prepare
from oicr_jax.data.example import FRACTIONS, Dataset
from oicr_jax.evaluation.coco import result_list
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.detections import FINAL, Detections


def results_output(
    folder: Path, splits: Sequence[tuple[Dataset, Sequence[Detections]]]
) -> tuple[saving.Output, list[Path]]:
    """The files for `folder`/results, and the paths to tell the user of."""
    results = folder / "results"
    contents: dict[Path, Callable[[], bytes]] = {}
    entry_points = []
    for dataset, detections in splits:
        name = files.safe_name(dataset.name)
        split = files.safe_name(dataset.split)
        if dataset.category_ids:
            entry_points.append(results / f"{name}_{split}.json")
            contents[entry_points[-1]] = partial(_coco_file, dataset, detections)
            continue

        main = results / name / "Main"
        by_class = {
            main / f"comp4_det_{split}_{files.safe_name(class_name)}.txt": partial(
                _voc_file, dataset, detections, label
            )
            for label, class_name in enumerate(dataset.classes)
        }
        contents |= by_class
        if dataset.annotated:
            entry_points.append(main)
        else:
            entry_points.append(results / f"{name}_{split}.tgz")
            contents[entry_points[-1]] = partial(_archive, folder, by_class)
    return saving.Output("results", "--out", results, contents), list(dict.fromkeys(entry_points))


def _coco_file(dataset: Dataset, detections: Sequence[Detections]) -> bytes:
    names = [example.id for example in dataset.examples]
    ids = [int(name) if re.fullmatch("0|[1-9][0-9]*", name) else name for name in names]
    return json.dumps(result_list(detections, ids, dataset.category_ids or ())).encode()


def _voc_file(dataset: Dataset, detections: Sequence[Detections], label: int) -> bytes:
    lines = []
    for example, found in zip(dataset.examples, detections, strict=True):
        own = found.labels == label
        for score, box in zip(found.scores[own].tolist(), found.boxes[own].tolist(), strict=True):
            corners = " ".join(f"{corner + 1:.9g}" for corner in box)
            lines.append(f"{_one_line(example.id)} {score:.9g} {corners}\n")
    return "".join(lines).encode()


def _archive(root: Path, contents: Mapping[Path, Callable[[], bytes]]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for path, content in contents.items():
            text = content()
            member = tarfile.TarInfo(path.relative_to(root).as_posix())
            member.size = len(text)
            member.mtime = int(time.time())
            archive.addfile(member, io.BytesIO(text))
    return packed.getvalue()


def evaluate_files(
    folder: Path, data: str, split: str | None, need_photos: bool = False, settings: Mapping[str, str] | None = None
) -> list[SplitResult]:
    """Scores VOC result files. With VOC's or COCO's annotations it needs no photos."""
    config = changed(load_config("voc07_vgg16"), {"data.path": data, **(settings or {})})
    role = None if split else "test"
    dataset = prepare.join(prepare.read_parts(config.data, split or "test", role, need_photos=need_photos))
    if not dataset.has_boxes:
        raise InputError(f"{data}: {dataset.description} has no boxes to score against. Check --data and --split.")
    detections = dict(zip((e.id for e in dataset.examples), read_results(folder, dataset), strict=True))
    if need_photos or any((example.height, example.width) == FRACTIONS for example in dataset.examples):
        dataset = prepare.check_photos(dataset)
    return [SplitResult(dataset, {FINAL: [detections[example.id] for example in dataset.examples]})]


def read_results(folder: Path, dataset: Dataset) -> list[Detections]:
    """From `*_det_<split>_<class>.txt` files at any depth. Values stay float64, as other evaluators have them."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Pass the folder of comp4_det_{dataset.split}_<class>.txt files.")
    candidates = [path for path in sorted(folder.rglob("*.txt")) if not path.name.startswith(".")]
    images = {_one_line(example.id): i for i, example in enumerate(dataset.examples)}
    tables = []
    missing = []
    for label, name in enumerate(dataset.classes):
        ending = f"det_{files.safe_name(dataset.split)}_{files.safe_name(name)}"
        paths = [path for path in candidates if path.stem.endswith(ending) or path.stem == files.safe_name(name)]
        if len(paths) > 1:
            raise InputError(f"{folder}: both {paths[0]} and {paths[1]} hold {name}. Pass a folder with one run.")
        if paths:
            tables.append(np.insert(_read_class(paths[0], images), 1, label, axis=1))
        else:
            missing.append(name)
    if not tables:
        raise InputError(f"{folder}: has no comp4_det_{dataset.split}_<class>.txt. Check the folder and --split.")
    if missing:
        console.warn(f"{folder}: no result file, so no detections, for {console.some(missing)}")
    table = np.concatenate(tables)
    table = table[np.lexsort((-table[:, 2], table[:, 0]))]
    by_image = np.split(table, np.searchsorted(table[:, 0], np.arange(1, len(dataset.examples))))
    return [Detections(rows[:, 3:] - 1, rows[:, 2], rows[:, 1].astype(int), dataset.classes) for rows in by_image]


def _read_class(path: Path, images: dict[str, int]) -> np.ndarray:
    """Rows of image index, score and box."""
    with reading(path, "VOC results", "Save it as UTF-8 text."):
        lines = decode_text(files.read_limited(path, limits.JSON_BYTES)).splitlines()
    rows = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        image, *texts = line.strip().rsplit(maxsplit=5)
        try:
            values = [float(text) for text in texts]
        except ValueError:
            values = []
        if len(values) != 5 or not sum(map(abs, values)) < 1e12:
            raise InputError(f'{path}, line {number}: not of the form "id score x1 y1 x2 y2". Correct the line.')
        if image not in images:
            raise InputError(f'{path}, line {number}: image "{image}" is not in this split. Check --data and --split.')
        rows.append([images[image], *values])
    return np.array(rows).reshape(-1, 6)


def _one_line(text: str) -> str:
    return " ".join(console.printable(text).split())
