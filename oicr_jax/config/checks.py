"""What the shared settings may hold. A checkpoint's config goes through the same checks, so the ranges are limits too.

Each recipe checks its own settings with the same functions.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError
from oicr_jax.config import flatten
from oicr_jax.models.backbones.preprocessing import PREPROCESSING

Ranges = Mapping[str, tuple[float, float]]  # the lowest and the highest value of each key

MANY = 10**9
SHARE = (0, 1)
_SIDE = (16, 8192)
_RANGES: Ranges = {
    "seed": (0, 2**31 - 1),
    "data.workers": (0, 1024),
    "proposals.min_side": (0, 1024),
    "proposals.max_count": (1, limits.PROPOSALS_PER_IMAGE),
    "proposals.merge_within": (0, 64),
    "proposals.search_size": (16, 2048),
    "proposals.search_k": (1, 65536),
    "proposals.search_sigma": (0, 32),
    "model.width": (0.001, 16),
    "model.pool_size": (1, 32),
    "model.hidden": (1, 65536),
    "model.dropout": (0, 0.99),
    "model.refinements": (0, 32),
    "method.iou_threshold": SHARE,
    "method.ignore_below": SHARE,
    "teacher.rounds": (0, 32),
    "train.steps": (0, MANY),
    "train.epochs": (0, MANY),
    "train.fewest_steps": (1, MANY),
    "train.plenty": (0, MANY),
    "train.batch_size": (1, 65536),
    "train.scales": _SIDE,
    "train.max_side": _SIDE,
    "train.proposals_per_image": (0, MANY),
    "train.close_odds": (0.01, 100),
    "train.max_shapes": (1, 1024),
    "train.learning_rate": (0, MANY),
    "train.drops": (0, MANY),
    "train.warmup_steps": (0, MANY),
    "train.warmup_from": SHARE,
    "train.momentum": SHARE,
    "train.weight_decay": SHARE,
    "train.refinement_rate_factor": (0, MANY),
    "train.bias_rate_factor": (0, MANY),
    "train.torchvision_fc6_factor": (0, MANY),
    "train.log_every": (1, MANY),
    "train.checkpoint_every": (1, MANY),
    "train.keep_checkpoints": (1, MANY),
    "train.max_bad_steps": (1, MANY),
    "test.scales": _SIDE,
    "test.max_side": _SIDE,
    "test.batch_size": (0, 1024),
    "test.midn_power": SHARE,
    "test.fast_rcnn_share": SHARE,
    "test.top_k": (0, 1024),
    "test.nms_threshold": SHARE,
    "test.vote_threshold": SHARE,
    "test.max_per_image": (0, MANY),
    "test.score_threshold": SHARE,
}
_CHOICES: dict[str, Collection[str]] = {
    "model.preprocessing": ("auto", *PREPROCESSING),
    "model.dtype": ("float32", "bfloat16"),
    "train.optimizer": ("sgd", "adamw"),
    "train.schedule": ("drops", "cosine"),
    "train.scale_side": ("shortest", "longest"),
    "test.scale_side": ("shortest", "longest"),
}
_OPTIONAL = ("train.steps", "method.image_loss_divisor")
_MOST_ENTRIES = 32


def check_config(config: ConfigDict) -> None:
    values = flatten(config)
    for key, value in values.items():
        if value is None and key not in _OPTIONAL:
            raise InputError(f"config.{key} cannot be None. Give it a value.")

    check_choices(config, _CHOICES)
    check_ranges(config, _RANGES)

    for key in ("train.scales", "test.scales", "model.hidden"):
        if not 1 <= len(values[key]) <= _MOST_ENTRIES:
            raise InputError(f"config.{key} has {len(values[key])} entries. Give it from 1 to {_MOST_ENTRIES}.")


def check_choices(config: ConfigDict, choices: Mapping[str, Collection[str]]) -> None:
    values = flatten(config)
    for key, allowed in choices.items():
        if values[key] not in allowed:
            raise InputError(f'config.{key}: "{values[key]}" is unknown. Use one of: {", ".join(allowed)}.')


def check_ranges(config: ConfigDict, ranges: Ranges) -> None:
    values = flatten(config)
    for key, (low, high) in ranges.items():
        if not _in_range(values[key], low, high):
            raise InputError(f"config.{key}: {values[key]} is out of range. Use numbers from {low} to {high}.")


def _in_range(value: Any, low: float, high: float) -> bool:
    if isinstance(value, list):
        return all(type(item) is int and low <= item <= high for item in value)
    return value is None or low <= value <= high
