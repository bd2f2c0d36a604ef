"""Brings what an earlier release stored up to date, so that no other module knows of old ones."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

# Where the paper's config has changed since the first release, that release's values.
FIRST_RELEASE = {"proposals.min_side": 20, "method.clip_image_scores": True, "method.best_centres": False}

# Every config accepts the keys of the paper's, and these two of the patch recipe's, whether it uses them or not.
_PATCH_KEYS = {"proposals.merge_by_colour": False, "test.add_search": False}

# `--fast` once kept embeddings of the training photos. Dropping them at load keeps them out of every new export.
_MEMORY_KEY = "model.remembered_photos"
_MEMORY_WEIGHTS = "measured/memory/"


def current_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config's values, by dotted key."""
    return {key: value for key, value in values.items() if key != _MEMORY_KEY}


def current_weights(weights: Mapping[str, Any]) -> dict[str, Any]:
    return {name: array for name, array in weights.items() if not name.startswith(_MEMORY_WEIGHTS)}


def set_earlier_defaults(config: ConfigDict) -> None:
    """Turns the paper's config into what a key is taken to be where a config lacks it."""
    config.update_from_flattened_dict(FIRST_RELEASE)
    config.data.reading = "v1"
    for key, value in _PATCH_KEYS.items():
        section, name = key.split(".")
        _set_default(config[section], name, value)


def complete(config: ConfigDict, defaults: ConfigDict) -> None:
    """Gives `config` the keys that it lacks. `defaults` have been through `set_earlier_defaults`."""
    if config.get("recipe", "oicr") != "oicr":
        _set_default(config.model, "frozen", ())  # the paper's value names a VGG's layers

    _add_missing(config, defaults)
    upgrade(config)


def upgrade(config: ConfigDict) -> None:
    """Before `config.recipe` existed, the pooling and the backbone chose between the two first recipes."""
    if config.recipe in ("oicr", "patches"):
        on_patches = config.model.pooling == "patches" or config.model.backbone == "dinov2"
        config.recipe = "patches" if on_patches else "oicr"

    if config.recipe == "patches":
        _set_default(config.model, "fair_shortlist", False)
    if config.recipe == "owl":
        _set_default(config.model, "fast_scene", False)
        _set_default(config.model, "early_cells", 0)
        _set_default(config.train, "fast_decay_factor", 1.0)
        _set_default(config.model, "cue_share", 0.0)
        _set_default(config.train, "boxed_rate_factor", 1.0)


def _set_default(section: ConfigDict, name: str, value: object) -> None:
    if name not in section:
        with section.unlocked():
            section[name] = value


def _add_missing(config: ConfigDict, defaults: ConfigDict) -> None:
    for name, value in defaults.items():
        _set_default(config, name, defaults.get_ref(name))
        if isinstance(value, ConfigDict):
            _add_missing(config[name], value)
