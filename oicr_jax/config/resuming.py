"""Which settings are the user's own, and which config a stored run goes on with."""

from collections.abc import Collection, Mapping
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.config import changed, flatten, from_stored, load_config, recipe, shipped_configs

_LENGTH = ("train.steps", "train.epochs")


def own_settings(config: ConfigDict, named: Collection[str] = ()) -> dict[str, Any]:
    """What differs from the shipped config that `config` builds on, and the keys that flags have `named`."""
    defaults = flatten(load_config(config.base)) if config.base in shipped_configs() else {}
    return {
        key: value
        for key, value in flatten(config).items()
        if key in named or key not in defaults or value != defaults[key]
    }


def resumed(stored: ConfigDict, config: ConfigDict, own: Mapping[str, Any]) -> ConfigDict:
    """The stored config with the user's `own` settings, so that a change in the shipped defaults stops no run.

    Naming another config is the user's choice of all its values.
    """
    if config.name != stored.name or stored.base not in ("", config.base):
        return _with_revision_of(stored, config, own)
    values = flatten(config)
    # A trial that was cut short with --config.train.steps goes on to its full length without the flag.
    follows_config = recipe(stored) == recipe(config) or "train.epochs" in own
    length = {key: values[key] for key in _LENGTH if follows_config}
    return _with_revision_of(stored, from_stored(flatten(stored) | length | dict(own)), own)


def _with_revision_of(stored: ConfigDict, config: ConfigDict, own: Mapping[str, Any]) -> ConfigDict:
    """The same name on the hub means the commit that the run began with, wherever its branch has moved since."""
    revisions = {}
    for name, revision in (("weights", "revision"), ("patch_weights", "patch_revision")):
        if name in config.model:
            began_with = stored.model[revision] if config.model[name] == stored.model.get(name) else ""
            revisions[f"model.{revision}"] = own.get(f"model.{revision}") or began_with
    return changed(config, revisions)


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"{key}: {old.get(key)!r} -> {new.get(key)!r}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    ]
