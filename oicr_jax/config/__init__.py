"""Configs: loaded from Python files, changed by flags, and stored as plain JSON."""

import ast
import copy
import filecmp
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from oicr_jax.base.errors import InputError, nearest

_BASE = "voc07_vgg16"  # it lists every key
_PACKAGE = Path(__file__).parents[1]
# Where the base config has changed since the first release, that release's values.
FIRST_RELEASE = {"proposals.min_side": 20, "method.clip_image_scores": True, "method.best_centres": False}


def shipped_configs() -> dict[str, Path]:
    """By name, such as "demo" or "ablations/k0". A wheel carries them; a checkout has them in configs/."""
    folder = _PACKAGE / "shipped_configs"
    folder = folder if folder.is_dir() else _PACKAGE.parent / "configs"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.py"))}


def load_config(source: str | Path) -> ConfigDict:
    """Runs a config file, or the shipped config of that name. A config file is a program: trust it first."""
    shipped = shipped_configs()
    path = shipped.get(str(source)) or Path(source)
    if not path.is_file():
        name = str(source).removeprefix("configs/").removesuffix(".py")
        raise InputError(
            f"{source}: no such config.{nearest(name, shipped)} Pass a file, or one of: {', '.join(shipped)}."
        )
    if str(source) not in shipped and (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # for a seed rule that lives beside the config
    try:
        config = runpy.run_path(str(path))["get_config"]()
        if path != shipped[_BASE]:
            _add_missing(config, _defaults())
        same = (name for name, file in shipped.items() if file.name == path.name and filecmp.cmp(file, path, False))
        config.name, config.base = path.stem, next(same, config.base)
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


def override(config: ConfigDict, key: str, text: str) -> None:
    """Sets a dotted key from the text of a flag, read as the type that the key has."""
    section, name = _locate(config, key, f"--config.{key}")
    kind = section.get_type(name)
    try:
        if kind is str:
            value: Any = text
        elif kind is tuple:
            value = tuple(_literal(item) for item in text.strip("()[] ").split(",") if item.strip())
        else:
            value = _literal(text)
        _assign(section, name, value)
    except TypeError:
        raise InputError(f'--config.{key}: "{text}" is not of type {kind.__name__}, as {section[name]!r} is.') from None


def changed(config: ConfigDict, values: Mapping[str, Any]) -> ConfigDict:
    """A read-only copy with other values for some dotted keys."""
    draft = config.as_configdict() if isinstance(config, FrozenConfigDict) else config
    draft = copy.deepcopy(draft)
    for key, value in values.items():
        _assign(*_locate(draft, key, f"config.{key}"), value)
    return FrozenConfigDict(draft)


def flatten(config: ConfigDict) -> dict[str, Any]:
    """Each value by its dotted key, as JSON would give it back."""
    return dict(_leaves(config, ""))


def from_stored(values: Mapping[str, Any]) -> ConfigDict:
    """The inverse of `flatten`. Keys added since the values were stored take their defaults."""
    config = _defaults()
    for key, value in values.items():
        value = tuple(value) if isinstance(value, list) else value
        *sections, name = key.split(".")
        section = config
        with config.unlocked():
            for part in sections[:2]:
                if part not in section:  # a fork's own key
                    section[part] = ConfigDict()
                section = section[part]
            _assign(section, name, value)
    return config


def recipe(config: ConfigDict) -> dict[str, Any]:
    """The values that decide what is learnt: not where the files lie, how long it goes on or how it logs."""
    incidental = {"name", "base", "data.path", "data.workers", "proposals.path", "model.weights", "model.preprocessing"}
    incidental |= {"teacher.checkpoints", "train.steps", "train.epochs", "train.log_every", "train.max_bad_steps"}
    incidental |= {"train.checkpoint_every", "train.keep_checkpoints"}
    incidental |= {"data.file_column", "data.tag_column", "data.tag_separator", "data.encoding"}  # the tags are checked
    incidental |= {"data.no_tag", "data.keep_classes", "data.reading"}
    if config.model.weights.lower() not in ("none", ""):  # these sizes then follow from the weights
        incidental |= {f"model.vit.{name}" for name in config.model.get("vit", ())}
    return {key: value for key, value in flatten(config).items() if key not in incidental}


def _defaults() -> ConfigDict:
    """What a key is taken to be where a config was stored or written before it existed."""
    config = load_config(_BASE)
    config.base = ""
    config.update_from_flattened_dict(FIRST_RELEASE)
    config.data.reading = "v1"
    return config


def _add_missing(config: ConfigDict, defaults: ConfigDict) -> None:
    """For a user's own copy of an earlier release's config."""
    for name, value in defaults.items():
        if name not in config:
            with config.unlocked():
                config[name] = defaults.get_ref(name)
        elif isinstance(value, ConfigDict):
            _add_missing(config[name], value)


def _leaves(config: ConfigDict, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if isinstance(value, ConfigDict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", list(value) if isinstance(value, tuple) else value


def _locate(config: ConfigDict, key: str, place: str) -> tuple[ConfigDict, str]:
    if key not in (keys := flatten(config)):
        same_name = [known for known in keys if known.endswith(f".{key.rpartition('.')[2]}")]
        hint = nearest(key, same_name) or nearest(key, keys)
        raise InputError(f"{place}: no such config key.{hint} configs/{_BASE}.py lists them all.")
    *sections, name = key.split(".")
    for part in sections:
        config = config[part]
    return config, name


def _assign(section: ConfigDict, name: str, value: Any) -> None:
    if name in section and section.get_type(name) is bool and value in (0, 1):
        value = bool(value)
    section[name] = value


def _literal(text: str) -> Any:
    text = text.strip()
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text
