"""Configs: loaded from Python files, changed by flags, and stored as plain JSON."""

import filecmp
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError, nearest
from oicr_jax.config import scope, upgrade
from oicr_jax.config.shipped import BASE, config_files, run_config_file, shipped_configs
from oicr_jax.config.values import assign, changed, editable, flatten, set_from_text

__all__ = [
    "changed",
    "configured",
    "flatten",
    "from_stored",
    "load_config",
    "overridden",
    "recipe",
    "resolved",
    "shipped_configs",
]

_PATHS = ("data.path", "data.boxes", "data.describe", "proposals.path")


def load_config(source: str | Path) -> ConfigDict:
    """Runs a config file, or the shipped config of that name. A config file is a program: trust it first."""
    path = _find(source)
    try:
        config = run_config_file(path)
        if str(source) != BASE:
            scope.check_has_shared_keys(config, path)
            config.name = path.stem
            config.base = _shipped_name(path) or config.base
        return config.lock()
    except InputError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(
            f"{place}: {type(error).__name__}: {' '.join(str(error).split())}. A config is a Python file "
            "whose get_config() returns a ConfigDict: see configs/voc07_vgg_m.py."
        ) from None


def configured(source: str | Path, settings: Mapping[str, Any]) -> ConfigDict:
    """The read-only config of a file or a shipped name, with `settings` applied."""
    return resolved(load_config(source), settings)


def resolved(config: ConfigDict, settings: Mapping[str, Any]) -> ConfigDict:
    """A read-only copy with the user's `settings` applied. Text is read as a flag's is."""
    config = overridden(config, settings)
    scope.check_fits_recipe(config)

    # So that the run can be evaluated and resumed from any folder.
    values = flatten(config)
    paths = {key: Path(values[key]).expanduser() for key in _PATHS if values.get(key)}
    return changed(config, {key: str(path.absolute()) for key, path in paths.items() if path.exists()})


def overridden(config: ConfigDict, settings: Mapping[str, Any]) -> ConfigDict:
    """A read-only copy with the user's `settings`, which must be its recipe's own."""
    scope.refuse_foreign(config, settings)
    draft = editable(config)
    for key, value in settings.items():
        set_from_text(draft, key, value)
    return changed(draft, {})


def from_stored(values: Mapping[str, Any]) -> ConfigDict:
    """The inverse of `flatten`. Keys added since the values were stored take their defaults."""
    config = upgrade.defaults_for(values)
    for key, value in values.items():
        value = tuple(value) if isinstance(value, list) else value
        *sections, name = key.split(".")
        section = config
        with config.unlocked():
            for part in sections[:2]:
                if part not in section:  # a fork's own key
                    section[part] = ConfigDict()
                section = section[part]
            assign(section, name, value)

    upgrade.upgrade(config)
    return config


def recipe(config: ConfigDict) -> dict[str, Any]:
    """The values that decide what is learnt: not where the files lie, how long it goes on or how it logs."""
    incidental = {"name", "base", "data.path", "data.workers", "proposals.path", "model.weights", "model.preprocessing"}
    incidental |= {"teacher.checkpoints", "train.steps", "train.epochs", "train.log_every", "train.max_bad_steps"}
    incidental |= {"train.checkpoint_every", "train.keep_checkpoints", "test.batch_size"}
    incidental |= {"data.file_column", "data.tag_column", "data.tag_separator", "data.encoding"}  # the tags are checked
    incidental |= {"data.no_tag", "data.keep_classes"}
    incidental |= {"data.boxes", "data.boxed_photos", "data.describe"}  # so are the boxes and the descriptions
    incidental |= {"model.revision", "model.patch_weights", "model.patch_revision"}  # and the weights
    if config.model.weights.lower() not in ("none", ""):  # these sizes then follow from the weights
        incidental |= {f"model.{part}.{name}" for part in ("vit", "owl") for name in config.model.get(part, ())}
    return {key: value for key, value in flatten(config).items() if key not in incidental}


def _find(source: str | Path) -> Path:
    if path := config_files().get(str(source)):
        return path

    path = Path(source).expanduser()
    if not path.is_file():
        shipped = shipped_configs()
        name = str(source).removeprefix("configs/").removesuffix(".py")
        raise InputError(
            f"{source}: no such config.{nearest(name, shipped)} Pass a file, or one of: {', '.join(shipped)}."
        )

    if ".." in path.parts:  # runpy would drop "link/.." from the text, which leads elsewhere
        path = path.parent.resolve() / path.name

    folder = str(path.absolute().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for a seed rule that lives beside the config
    return path


def _shipped_name(path: Path) -> str:
    """Of the shipped config that this file is, or is an exact copy of."""
    for name, shipped in shipped_configs().items():
        if shipped.name == path.name and filecmp.cmp(shipped, path, shallow=False):
            return name
    return ""
