"""A config's values, read and set by their dotted keys."""

import ast
import copy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from oicr_jax.base.errors import InputError, nearest


def flatten(config: ConfigDict) -> dict[str, Any]:
    """Each value by its dotted key, as JSON would give it back."""
    return dict(_leaves(config, ""))


def changed(config: ConfigDict, values: Mapping[str, Any]) -> ConfigDict:
    """A read-only copy with other values for some dotted keys."""
    draft = editable(config)
    for key, value in values.items():
        assign(*_locate(draft, key, f"config.{key}"), value)
    return FrozenConfigDict(draft)


def editable(config: ConfigDict) -> ConfigDict:
    return copy.deepcopy(config.as_configdict() if isinstance(config, FrozenConfigDict) else config)


def set_from_text(config: ConfigDict, key: str, text: Any) -> None:
    """Sets a dotted key to a value, or from the text of a flag, read as the type that the key has."""
    section, name = _locate(config, key, f"--config.{key}")
    kind = section.get_type(name)
    try:
        assign(section, name, _parsed(text, kind))
    except TypeError:
        raise InputError(f'--config.{key}: "{text}" is not of type {kind.__name__}, as {section[name]!r} is.') from None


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


def assign(section: ConfigDict, name: str, value: Any) -> None:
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
