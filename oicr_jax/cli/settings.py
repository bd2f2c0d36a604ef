"""From flags to a config, or to checkpoints with their settings changed."""

import dataclasses
from argparse import Namespace
from collections.abc import Mapping
from functools import partial

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed, configured, flatten, from_stored, override
from oicr_jax.inference.predictor import Predictor
from oicr_jax.recipes import check_config
from oicr_jax.recipes.loading import load_predictor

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
    config = configured(flags.config, settings_from(flags))
    teachers = getattr(flags, "teacher", None)
    return changed(config, {"teacher.checkpoints": tuple(teachers)}) if teachers else config


def predictor_from(flags: Namespace) -> Predictor:
    adjust = partial(_overridden, overrides=flags.overrides) if flags.overrides else None
    return load_predictor(flags.ckpt, getattr(flags, "fast", False), adjust)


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
