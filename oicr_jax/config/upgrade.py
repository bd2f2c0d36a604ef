"""Brings what an earlier release stored up to date, so that no other module knows of old ones."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from oicr_jax.config.shipped import BASE, config_files, run_config_file
from oicr_jax.config.values import flatten

# Where the paper's config has changed since the first release, that release's values.
FIRST_RELEASE = {
    "proposals.min_side": 20,
    "method.clip_image_scores": True,
    "method.best_centres": False,
    "train.torchvision_fc6_factor": 1.0,
}

# By recipe, the keys that were added later, with the values that give the behaviour from before.
_ADDED: dict[str, dict[str, Any]] = {
    "patches": {
        "proposals.merge_by_colour": False,
        "test.add_search": False,
        "model.fair_shortlist": False,
        "train.whole_bursts": False,
    },
    "owl": {
        "model.grid_share": 1.0,
        "model.cue_share": 0.0,
        "model.close_ups": 0,
        "model.close_up_cells": 12,
        "model.close_up_depth": 1.0,
        "model.close_up_focus": 0.0,
        "method.place_weight": 0.0,
        "test.close_up_share": 0.0,
        "test.one_class_a_box": False,
        "train.boxed_rate_factor": 1.0,
        "train.close_up_rate_factor": 1.0,
        "train.close_views": False,
        "train.whole_bursts": False,
    },
}

_REMOVED = (
    *("data.reading", "model.remembered_photos", "patch_recipe", "vgg_recipe"),
    *("model.fast_scene", "model.early_cells", "train.fast_decay_factor"),
)

# Configs once held other recipes' keys too, and ignored them.
_OF_THE_PAPER = (
    *("model.frozen", "model.separate_hidden", "model.midn_sees_context", "model.regress_refinements"),
    *("model.fast_rcnn", "method.image_loss_divisor", "method.weighted", "method.bags", "method.first_head_factor"),
    "method.sampled_proposals",
)
_OF_PATCHES = (
    *("maps", "model.shortlist", "model.stage", "test.edge_pull"),
    *("proposals.merge_by_colour", "test.add_search", "model.fair_shortlist"),
)
_FOREIGN = {"oicr": _OF_PATCHES, "patches": _OF_THE_PAPER, "owl": _OF_THE_PAPER + _OF_PATCHES}

# `photos` once chose among the recipes. By recipe, the config that it stood for.
_PHOTOS = "photos"
_PHOTOS_WAS = {"patches": "dinov2", "oicr": "photos_vgg"}

# `--fast` once had a head of its own, and before that kept embeddings of the training photos. Dropping their weights at
# load keeps them out of every new export.
_OF_THE_FAST_HEAD = re.compile(r"(adam/[mn]u/)?(fast|scene|measured/(fast|early|memory))/")

# A run that gave no unknown objects gets a threshold for them, and goes on doubting whatever a name says.
_ADDED_WEIGHTS = {
    "measured/full/presence_threshold": np.array(0.15, np.float32),
    "measured/full/trust_in_names": np.array(0, np.float32),
}
_PROTOTYPES = ("measured/full/prototypes", "measured/small/prototypes")


def defaults_for(stored: Mapping[str, Any]) -> ConfigDict:
    """What a key is taken to be where a stored config lacks it."""
    start = "voc07_vgg16" if stored.get("recipe", "oicr") == "oicr" else BASE
    config = run_config_file(config_files()[start])
    config.update_from_flattened_dict(FIRST_RELEASE)
    return config


def upgrade(config: ConfigDict) -> None:
    """Changes a stored config in place."""
    if config.recipe == "oicr" and config.model.pooling == "patches":  # stored before `recipe` was a key
        config.recipe = "patches"
    if config.recipe in _PHOTOS_WAS and (config.base or config.name) == _PHOTOS:
        config.base = _PHOTOS_WAS[config.recipe]
    if config.test.get("head") == "fast":
        config.test.head = "full"

    with config.unlocked():
        for key, value in _ADDED.get(config.recipe, {}).items():
            if key not in flatten(config):
                section, name = key.split(".")
                config[section][name] = value
        for key in (*_REMOVED, *_FOREIGN.get(config.recipe, ())):
            section, _, name = key.rpartition(".")
            if name in (config[section] if section else config):
                del config[key]


def as_begun(config: ConfigDict, stored: ConfigDict | None) -> ConfigDict:
    """`config`, unless it is `photos` and the `stored` run began when that name stood for another recipe."""
    if stored is None or stored.base not in _PHOTOS_WAS.values():
        return config
    if not config.name == config.base == stored.name == _PHOTOS:
        return config

    earlier = run_config_file(config_files()[stored.base])
    earlier.update(name=stored.name, base=stored.base)
    return earlier


def current_weights(weights: Mapping[str, Any]) -> dict[str, Any]:
    """A network's weights, or its optimiser's. A run that was measured at one size only uses that for --fast too."""
    kept = {name: array for name, array in weights.items() if not _OF_THE_FAST_HEAD.match(name)}
    if "measured/full/thresholds" in kept:
        no_shares = np.zeros(np.shape(kept["measured/full/thresholds"]), np.float32)  # its heads alone gave the scores
        kept = _ADDED_WEIGHTS | {"measured/name_shares": no_shares} | kept
    for name in _PROTOTYPES:
        if np.ndim(kept.get(name, 0)) == 2:  # a class had one, where it now has three
            kept[name] = np.stack([kept[name]] * 3, axis=1)
    full = [name for name in kept if name.startswith("measured/full/")]
    return {name.replace("/full/", "/small/"): kept[name] for name in full} | kept


def as_first_imported(pretrained: Mapping[str, Any]) -> dict[str, Any]:
    """The first release took only the convolutions from timm's file, and its runs record a hash of those."""
    return {name: array for name, array in pretrained.items() if name.startswith("backbone/")}
