"""From flags to a config, or to checkpoints with their settings changed."""

import dataclasses
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed, flatten, from_stored, load_config, override
from oicr_jax.config.checks import check_config
from oicr_jax.inference.ensemble import Ensemble

_CONFIG_KEYS = {
    "data": "data.path",
    "file_column": "data.file_column",
    "tag_column": "data.tag_column",
    "tag_separator": "data.tag_separator",
    "encoding": "data.encoding",
    "no_tag": "data.no_tag",
    "keep_classes": "data.keep_classes",
    "proposals": "proposals.path",
    "weights": "model.weights",
    "preprocessing": "model.preprocessing",
}
_CHANGEABLE_LATER = ("test.", "proposals.", "data.", "model.dtype", "deterministic")


def settings_from(flags: Namespace) -> dict[str, str]:
    """The text that flags give for each config key."""
    return flags.overrides | {key: value for flag, key in _CONFIG_KEYS.items() if (value := getattr(flags, flag, None))}


def config_from(flags: Namespace) -> ConfigDict:
    config = load_config(flags.config)
    for key, text in settings_from(flags).items():
        override(config, key, text)
    config.teacher.checkpoints = tuple(getattr(flags, "teacher", None) or config.teacher.checkpoints)
    # So that the run can be evaluated and resumed from any folder.
    for section in (config.data, config.proposals):
        if section.path and Path(section.path).expanduser().exists():
            section.path = str(Path(section.path).expanduser().absolute())
    return changed(config, {})


def ensemble_from(flags: Namespace) -> Ensemble:
    ensemble = Ensemble.load(flags.ckpt, getattr(flags, "fast", False))
    return (
        Ensemble([_overridden(member, flags.overrides) for member in ensemble.members]) if flags.overrides else ensemble
    )


def _overridden(checkpoint: Checkpoint, overrides: Mapping[str, str]) -> Checkpoint:
    config = from_stored(flatten(checkpoint.config))
    for key, text in overrides.items():
        override(config, key, text)
        if not key.startswith(_CHANGEABLE_LATER):
            raise InputError(
                f"--config.{key}: training fixed this. Only {', '.join(_CHANGEABLE_LATER)} can change now."
            )
    check_config(config)
    return dataclasses.replace(checkpoint, config=changed(config, {}))
