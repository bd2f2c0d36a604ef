"""From flags to a config, or to checkpoints with their settings changed."""

from argparse import Namespace
from functools import partial

from ml_collections import ConfigDict

from oicr_jax.config import configured
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.tiles import tiled
from oicr_jax.recipes.loading import load_predictor, overridden

_CONFIG_KEYS = {
    "data": "data.path",
    "file_column": "data.file_column",
    "tag_column": "data.tag_column",
    "tag_separator": "data.tag_separator",
    "encoding": "data.encoding",
    "no_tag": "data.no_tag",
    "keep_classes": "data.keep_classes",
    "boxes": "data.boxes",
    "describe": "data.describe",
    "proposals": "proposals.path",
    "weights": "model.weights",
    "preprocessing": "model.preprocessing",
    "teacher": "teacher.checkpoints",
}


def settings_from(flags: Namespace) -> dict[str, str]:
    """The text that flags give for each config key."""
    return flags.overrides | {key: value for flag, key in _CONFIG_KEYS.items() if (value := getattr(flags, flag, None))}


def config_from(flags: Namespace) -> ConfigDict:
    return configured(flags.config, settings_from(flags))


def predictor_from(flags: Namespace) -> Predictor:
    adjust = partial(overridden, overrides=flags.overrides) if flags.overrides else None
    predictor = load_predictor(flags.ckpt, getattr(flags, "fast", False), adjust)
    return tiled(predictor, getattr(flags, "tile", None))
