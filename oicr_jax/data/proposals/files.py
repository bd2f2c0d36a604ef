"""Proposal files in the layouts that the field uses, checked against the images that they are for."""

import collections
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from oicr_jax.base import files, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.pickles import load_pickle
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.proposals.mat_files import SCORES, read_mat
from oicr_jax.data.proposals.selection import largest_first

_WAY_OUT = "Pass this data's own file with --proposals, or leave the flag out for built-in Selective Search."
_SLACK = 2  # pixels that a box may overhang; files differ on where counting starts
_YX = [1, 0, 3, 2]


def import_proposals(path: Path, dataset: Dataset, examples: Sequence[Example]) -> list[np.ndarray]:
    """The boxes of each of `examples`: best first if the file has scores, else largest first.

    Args:
        path: a file for the split, a folder of such files, or a folder with a .mat file for each image.
        dataset: the whole split, in its listed order, which a file without ids follows.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. {_WAY_OUT}")
    if path.is_dir() and (per_image := _per_image_files(path, examples)):
        found = [_read_image_file(file) for file in per_image]
    else:
        path = _split_file(path, dataset) if path.is_dir() else path
        found = _read_split_file(path, dataset, examples)
    _check_fit(path, found, examples)
    return found


def mat_bytes(examples: Sequence[Example], found: Sequence[np.ndarray]) -> bytes:
    """A file in Fast R-CNN's layout."""
    boxes = np.empty((1, len(examples)), object)
    images = np.empty((len(examples), 1), object)
    for i, (example, its_boxes) in enumerate(zip(examples, found, strict=True)):
        boxes[0, i] = its_boxes[:, _YX] + 1
        images[i, 0] = example.id
    content = io.BytesIO()
    scipy.io.savemat(content, {"boxes": boxes, "images": images}, do_compression=True)
    return content.getvalue()


def _per_image_files(folder: Path, examples: Sequence[Example]) -> list[Path]:
    by_name = collections.defaultdict(list)
    for file in sorted(folder.rglob("*.mat")):
        by_name[file.stem.removesuffix("_boxes")].append(file)
    stems = collections.Counter(map(_stem, examples))

    def own_file(example: Example) -> Path | None:
        """The one in folders like the photo's. A bare name serves only where it can mean nothing else."""
        photo = Path(str(example.photo))
        named = by_name.get(photo.name) or by_name.get(photo.stem) or by_name.get(Path(example.id).name, [])
        places = {file: file.relative_to(folder).parts[:-1] for file in named}
        alike = [file for file, place in places.items() if place and photo.parent.parts[-len(place) :] == place]
        if alike:
            return max(alike, key=lambda file: len(places[file]))
        if stems[photo.stem] > 1 and named:
            raise InputError(
                f'{folder}: several photos are called "{photo.stem}". Put the file of {example.id} in a folder '
                "named as the photo's."
            )
        return named[0] if len(named) == 1 and not (places[named[0]] and "/" in example.id) else None

    found = [*map(own_file, examples)]
    if len({*found} - {None}) < len(found) - found.count(None):
        raise InputError(f"{folder}: one file would serve two photos. Lay the files out in folders as the photos are.")
    if any(found) and None in found:
        raise InputError(f'{folder}: has no .mat file for image "{examples[found.index(None)].id}". {_WAY_OUT}')
    return [file for file in found if file]


def _stem(example: Example) -> str:
    return Path(str(example.photo)).stem


def _scores(content: dict[str, Any]) -> Any:
    return next((content[key] for key in SCORES if key in content), None)


def _split_file(folder: Path, dataset: Dataset) -> Path:
    """The file whose name has the split in it, and no other year than the dataset's."""
    years = set(re.findall(r"20\d\d", dataset.name))
    split = re.escape(dataset.split)
    named = [
        file
        for file in sorted(folder.iterdir())
        if file.suffix in (".mat", ".pkl")
        and re.search(rf"(?<![a-z]){split}(?![a-z])", file.stem, re.IGNORECASE)
        and not file.name.startswith(".")
        and (not years or set(re.findall(r"20\d\d", file.stem)) <= years)
    ]
    if len(named) != 1:
        example = f"voc_{min(years, default='2007')}_{dataset.split}.mat"
        count = "several files" if named else f"no file (such as {example})"
        raise InputError(f'{folder}: has {count} for the split "{dataset.split}" of {dataset.name}. {_WAY_OUT}')
    return named[0]


def _read_image_file(path: Path) -> np.ndarray:
    with reading(path, "proposals", _WAY_OUT):
        content = read_mat(path)
        # Fast R-CNN's demo files have the same key as MCG's, in another order.
        is_demo = path.stem.endswith("_boxes")
        return _ranked(content["boxes"], _scores(content), matlab_order=not is_demo)


def _read_split_file(path: Path, dataset: Dataset, examples: Sequence[Example]) -> list[np.ndarray]:
    listed = dataset.listed or [example.id for example in dataset.examples]
    with reading(path, "proposals", _WAY_OUT):
        if is_matlab := path.suffix.lower() == ".mat":
            content = {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
            if content["boxes"].dtype != object:
                if len(listed) > 1:
                    raise ValueError("it holds the boxes of a single image")
                return [_read_image_file(path) for _ in examples]
            content = {name: value if value.dtype.kind == "U" else value.ravel() for name, value in content.items()}
        else:
            content = load_pickle(io.BytesIO(files.read_limited(path, limits.ARRAY_FILE_BYTES)))
        boxes = content["boxes"]
        scores = _scores(content)
        ids = next((content[key] for key in ("images", "indexes", "ids") if key in content), None)
        if ids is None:
            if len(boxes) != len(listed):
                raise ValueError(f"it is for {len(boxes)} images, and the split has {len(listed)}")
            ids = list(listed)
        ids = [_scalar(id_) for id_ in (ids if isinstance(ids, list) else np.asarray(ids))]
        if len(ids) != len(boxes):
            raise ValueError(f"it has {len(ids)} ids and {len(boxes)} sets of boxes")
        places = {_loose_id(id_): i for i, id_ in enumerate(ids)} | {id_: i for i, id_ in enumerate(ids)}
        found = []
        stems = collections.Counter(map(_stem, examples))
        for example in examples:
            names = [example.id, _loose_id(example.id), example.id.rpartition(".")[0] or example.id]
            if stems[_stem(example)] == 1:  # a bare name must not serve two photos
                names.append(_loose_id(_stem(example)))
            if (i := next((places[name] for name in names if name in places), None)) is None:
                raise ValueError(f'it has no image "{example.id}", so it is for other data or another split')
            found.append(_ranked(boxes[i], None if scores is None else scores[i], is_matlab))
        return found


def _scalar(id_: Any) -> str:
    if isinstance(id_, list | tuple | dict):
        raise ValueError("an image id is neither a number nor text")
    value = np.asarray(id_).item()
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()


def _loose_id(id_: str) -> str:
    """Pickles hold "000005" as 5, and "2008_000001" as 2008000001."""
    return str(int(id_.removesuffix(".0"))) if re.fullmatch(r"[0-9]+(_[0-9]+)?(\.0)?", id_) else id_


def _numbers(value: Any, depth: int) -> np.ndarray:
    """A pickle can make a few bytes stand for endless nested lists, so lists are measured first."""
    if not isinstance(value, list | tuple):
        return np.asarray(value, np.float32)
    if depth == 0 or len(value) > (limits.PROPOSALS_PER_IMAGE if depth == 2 else 4):
        raise ValueError("an image's boxes are not a table of four columns, within the limit")
    rows = [_numbers(item, depth - 1) for item in value]
    if any(row.size > 4 for row in rows):
        raise ValueError("an image's boxes are not a table of four columns")
    return np.array(rows, np.float32)


def _ranked(boxes: Any, scores: Any, matlab_order: bool) -> np.ndarray:
    boxes = _numbers(boxes, depth=2)
    boxes = boxes if boxes.size else np.zeros((0, 4), np.float32)
    if boxes.ndim != 2 or boxes.shape[1] != 4 or not np.isfinite(boxes).all():
        raise ValueError(f"an image's boxes are not four finite numbers each (their shape is {boxes.shape})")
    if len(boxes) > limits.PROPOSALS_PER_IMAGE:
        raise ValueError(f"an image has {len(boxes):,} boxes, over the limit of {limits.PROPOSALS_PER_IMAGE:,}")
    if (boxes[:, 2:] < boxes[:, :2] - 1).any():
        raise ValueError("boxes end before they start; they must be corners, not (x, y, width, height)")
    boxes = boxes[:, _YX] - 1 if matlab_order else boxes
    scores = np.zeros(0) if scores is None else _numbers(scores, depth=2).ravel()
    has_scores = len(scores) == len(boxes) > 0 and scores.min() < scores.max()
    return boxes[np.argsort(-scores, kind="stable")] if has_scores else largest_first(boxes)


def _check_fit(path: Path, found: Sequence[np.ndarray], examples: Sequence[Example]) -> None:
    def fits(boxes: np.ndarray, example: Example) -> bool:
        corner = np.array([example.width, example.height])
        return bool((boxes >= -_SLACK).all() and (boxes[:, 2:] < corner + _SLACK).all())

    misfits = [(boxes, e) for boxes, e in zip(found, examples, strict=True) if not fits(boxes, e)]
    if misfits:
        swapped = all(fits(boxes[:, _YX], example) for boxes, example in misfits)
        cause = "x and y are swapped, or the photos were rotated" if swapped else "the file is for other images"
        boxes, example = misfits[0]
        raise InputError(
            f'{path}: boxes fall outside {len(misfits)} of {len(examples)} images. "{example.id}" is '
            f"{example.width} x {example.height}, and its boxes reach {boxes[:, 2].max():.0f} x "
            f"{boxes[:, 3].max():.0f}: {cause}. {_WAY_OUT}"
        )
