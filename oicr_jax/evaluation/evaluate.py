"""`oicr evaluate`, as a function."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oicr_jax.base.errors import InputError
from oicr_jax.data.readers.source import Options
from oicr_jax.evaluation.output import Places, present
from oicr_jax.evaluation.result_files import evaluate_files

# What needs JAX is imported late, as loading it would take as long as scoring result files does.
if TYPE_CHECKING:
    from oicr_jax.api import Detector
    from oicr_jax.inference.predictor import Predictor
    from oicr_jax.inference.tiles import Tile

AnyPath = str | os.PathLike[str]
_READING_KEYS = {f"data.{name}" for name in Options._fields}


def evaluate(
    ckpt: "AnyPath | Sequence[AnyPath] | Detector | None" = None,
    data: AnyPath | None = None,
    split: str | None = None,
    *,
    classes: str | Sequence[str] | None = None,
    describe: AnyPath | None = None,
    weights: AnyPath | None = None,
    detections: AnyPath | None = None,
    proposals: AnyPath | None = None,
    fast: bool = False,
    tile: "Tile" = None,
    json: AnyPath | None = None,
    report: AnyPath | None = None,
    out: AnyPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Measures a detector, prints the figures, and returns them as `--json` would hold them.

    figures = evaluate("runs/mine", split="test", report="report")

    The arguments are the flags of `oicr evaluate`, which docs/reference/evaluation.md describes. Among several hosts,
    only the first gets the figures.

    Args:
        ckpt: a workdir, a step, an export or its hub name; a list of them, for an ensemble; or a `Detector`.
        classes: names to measure with no training, in place of `ckpt`. `describe` and `weights` go with them.
        settings: other values for the config, by dotted key, such as "test.flip" or "data.tag_column".
    """
    settings = dict(settings or {})
    stated_data = settings.pop("data.path", None)  # a checkpoint must keep the path that it was trained on
    data_path = _text(data or stated_data)
    reading = {key: settings.pop(key) for key in _READING_KEYS & settings.keys()}
    places = Places(_path(json), _path(report), _path(out))
    if sum(source is not None for source in (ckpt, classes, detections)) != 1:
        raise InputError("pass either a detector (--ckpt), names (--classes) or result files to score (--detections).")
    if classes is not None and not data_path:
        raise InputError("--classes has no data of its own to be measured on. Add --data.")

    if folder := _path(detections):
        if not data_path or settings or tile is not None:
            raise InputError(
                "--detections takes --data, for the annotations to score against, and no config or --tile."
            )
        results = evaluate_files(folder, data_path, split, bool(report), reading)
        return present(results, folder.resolve().name, places)

    from oicr_jax.base import hosts
    from oicr_jax.evaluation.run import evaluate_detector
    from oicr_jax.inference.tiles import OFF, tiled
    from oicr_jax.recipes.owl.names import names_predictor

    if proposals and tile not in (None, OFF):
        raise InputError("--proposals holds boxes for whole photos, and none for tiles. Leave it or --tile out.")
    if classes is None:
        predictor, paths = _load(ckpt, fast, tile, settings)
    else:
        predictor = tiled(names_predictor(classes, _path(describe), _text(weights), settings, fast=fast), tile)
        paths = []
    results = evaluate_detector(predictor, data_path, split, _text(proposals), bool(report), reading)
    if not hosts.is_first():
        return {}

    if not paths:
        return present(results, "detector", places, places.out)
    title = " + ".join(path.resolve().name for path in paths)
    return present(results, title, places, paths[0] / "ensemble" if paths[1:] else paths[0])


def _load(ckpt: Any, fast: bool, tile: "Tile", settings: Mapping[str, Any]) -> tuple["Predictor", list[Path]]:
    """The predictor, and where its checkpoints lie, if that is known."""
    from oicr_jax.api import Detector
    from oicr_jax.inference.tiles import tiled
    from oicr_jax.recipes.loading import load_predictor, overridden

    match ckpt:
        case Detector() if fast or settings or tile is not None:
            raise InputError("a Detector has its own fast, tile and settings. To change them, pass its path instead.")
        case Detector():
            return ckpt._predictor, []
        case [_, *_]:
            paths = [Path(path).expanduser() for path in ckpt]
        case _:
            paths = [Path(ckpt).expanduser()]

    adjust = partial(overridden, overrides=settings) if settings else None
    return tiled(load_predictor(paths, fast, adjust), tile), paths


def _text(path: AnyPath | None) -> str | None:
    return None if path is None else os.fspath(path)


def _path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path).expanduser()
