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
from oicr_jax.config import upgrade
from oicr_jax.config.upgrade import FIRST_RELEASE as FIRST_RELEASE

_BASE = "base"  # the others start from it
_PAPER = "voc07_vgg16"
_PACKAGE = Path(__file__).parents[1]


def shipped_configs() -> dict[str, Path]:
    """By name, such as "demo" or "ablations/k0"."""
    return {name: path for name, path in config_files().items() if name != _BASE}


def config_files() -> dict[str, Path]:
    """The shipped configs and their base. A wheel carries them; a checkout has them in configs/."""
    in_wheel = _PACKAGE / "shipped_configs"
    folder = in_wheel if in_wheel.is_dir() else _PACKAGE.parent / "configs"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.py"))}


def load_config(source: str | Path) -> ConfigDict:
    """Runs a config file, or the shipped config of that name. A config file is a program: trust it first."""
    path = _find(source)
    try:
        config = run_config_file(path)
        if str(source) == _BASE:
            return config.lock()

        upgrade.complete(config, _defaults())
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


def run_config_file(path: Path) -> ConfigDict:
    """Just what the file gives."""
    return runpy.run_path(str(path))["get_config"]()


def configured(source: str | Path, settings: Mapping[str, Any]) -> ConfigDict:
    """A read-only config with `settings` applied. Text is read as a flag's is."""
    config = load_config(source)
    for key, value in settings.items():
        override(config, key, value)

    # So that the run can be evaluated and resumed from any folder.
    for section in (config.data, config.proposals):
        if section.path and Path(section.path).expanduser().exists():
            section.path = str(Path(section.path).expanduser().absolute())

    for key in ("boxes", "describe"):
        if config.data.get(key) and Path(config.data[key]).expanduser().exists():
            config.data[key] = str(Path(config.data[key]).expanduser().absolute())

    upgrade.upgrade(config)
    return changed(config, {})


def override(config: ConfigDict, key: str, text: Any) -> None:
    """Sets a dotted key to a value, or from the text of a flag, read as the type that the key has."""
    section, name = _locate(config, key, f"--config.{key}")
    kind = section.get_type(name)
    try:
        _assign(section, name, _parsed(text, kind))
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
    for key, value in upgrade.current_values(values).items():
        value = tuple(value) if isinstance(value, list) else value
        *sections, name = key.split(".")
        section = config
        with config.unlocked():
            for part in sections[:2]:
                if part not in section:  # a fork's own key
                    section[part] = ConfigDict()
                section = section[part]
            _assign(section, name, value)

    upgrade.upgrade(config)
    return config


def recipe(config: ConfigDict) -> dict[str, Any]:
    """The values that decide what is learnt: not where the files lie, how long it goes on or how it logs."""
    incidental = {"name", "base", "data.path", "data.workers", "proposals.path", "model.weights", "model.preprocessing"}
    incidental |= {"teacher.checkpoints", "train.steps", "train.epochs", "train.log_every", "train.max_bad_steps"}
    incidental |= {"train.checkpoint_every", "train.keep_checkpoints", "test.batch_size"}
    incidental |= {"data.file_column", "data.tag_column", "data.tag_separator", "data.encoding"}  # the tags are checked
    incidental |= {"data.no_tag", "data.keep_classes", "data.reading"}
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


def _defaults() -> ConfigDict:
    """What a key is taken to be where a config was stored or written before it existed."""
    config = run_config_file(config_files()[_PAPER])
    upgrade.set_earlier_defaults(config)
    return config.lock()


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
        raise InputError(f"{place}: no such config key.{hint} docs/reference/settings.md lists them all.")
    *sections, name = key.split(".")
    for part in sections:
        config = config[part]
    return config, name


def _assign(section: ConfigDict, name: str, value: Any) -> None:
    if name in section and section.get_type(name) is bool and value in (0, 1):
        value = bool(value)
    section[name] = value


def _parsed(text: Any, kind: type) -> Any:
    if isinstance(text, list):
        return tuple(text)
    if isinstance(text, Path):
        return str(text)
    if kind is str or not isinstance(text, str):
        return text
    if kind is tuple:
        return tuple(_literal(item) for item in text.strip("()[] ").split(",") if item.strip())
    return _literal(text)


def _literal(text: str) -> Any:
    text = text.strip()
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text
