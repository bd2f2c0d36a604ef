"""`photos` follows its weights and settings: it trains on OWL-ViT unless those ask for DINOv2 alone or for a VGG."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config import flatten, from_stored, load_config
from oicr_jax.models.backbones import DINOV2
from oicr_jax.models.backbones.dinov2.weights import names_dinov2
from oicr_jax.models.backbones.owlvit.weights import names_owlvit

_VGG_ONLY = (
    "model.frozen",
    "model.width",
    "model.separate_hidden",
    "model.midn_sees_context",
    "model.regress_refinements",
    "model.fast_rcnn",
    "method.image_loss_divisor",
    "method.weighted",
    "method.bags",
    "method.first_head_factor",
    "method.sampled_proposals",
)

# What the keys that the recipe on OWL-ViT does not read start with.
_NOT_FOR_OWL = (
    *_VGG_ONLY,
    *("proposals.", "maps.", "teacher.", "model.backbone", "model.pool", "model.preprocessing", "model.midn"),
    *("model.shortlist", "model.fair_shortlist", "model.stage", "model.vit."),
    *("method.seed_rule", "method.distinct_seeds", "method.best_centres", "method.ignore_below"),
    *("train.scale", "train.max_side", "train.flip", "train.proposals_per_image", "train.close_odds"),
    *("test.scale", "test.max_side", "test.flip", "test.add_search", "test.edge_pull"),
)


def suited_to_weights(config: ConfigDict, own: Mapping[str, Any], begun: str = "") -> ConfigDict:
    """The config to train with, which keeps the user's `own` settings. `begun` is the recipe of a run to resume."""
    if config.recipe == "owl":
        if not config.get("patch_recipe") or not _leaves_owl(config, own, begun):
            if unused := _not_for_owl(config, own):
                console.warn(f"the recipe on OWL-ViT does not use {console.some(unused)}.")
            return config
        config = _in_place_of(config, config.patch_recipe, own, vgg_recipe=config.vgg_recipe)
    return _suited_to_vgg(config, own)


def _leaves_owl(config: ConfigDict, own: Mapping[str, Any], begun: str) -> bool:
    if begun:
        return begun != "owl"
    if "model.weights" in own:
        return not _is_owl(config.model.weights)

    reasons = _not_for_owl(config, own)
    if reasons:
        console.say(f"The recipe on OWL-ViT does not use config.{reasons[0]}, so an earlier recipe is trained.")
    return bool(reasons)


def _not_for_owl(config: ConfigDict, own: Mapping[str, Any]) -> list[str]:
    """With no `base`, every key counts as the user's own."""
    is_random = config.model.weights.lower() in ("none", "")
    keys = [key for key in own if key.startswith(_NOT_FOR_OWL) and config.base]
    return [key for key in keys if not (is_random and key.startswith("model.vit."))]


def _is_owl(weights: str) -> bool:
    """Weights that cannot be read go by their name, and the recipe that is chosen says what is wrong with them."""
    try:
        return names_owlvit(weights)
    except InputError:
        return "owl" in Path(weights).name.lower()


def _in_place_of(config: ConfigDict, other: str, own: Mapping[str, Any], **kept: str) -> ConfigDict:
    names = {"name": config.name, "base": config.base}
    return from_stored(flatten(load_config(other)) | kept | dict(own) | names)


def _suited_to_vgg(config: ConfigDict, own: Mapping[str, Any]) -> ConfigDict:
    """A config that names a `vgg_recipe` becomes that one, with the user's `own` settings, if those ask for a VGG."""
    for_vgg = [key for key in _VGG_ONLY if key in own and config.base]
    if config.model.backbone != DINOV2:
        reasons = ["model.backbone"]
    elif "model.weights" in own:
        reasons = [] if names_dinov2(config.model.weights) else ["model.weights"]
    else:
        reasons = for_vgg + [key for key in ("model.pooling", "model.preprocessing") if key in own]

    if reasons and config.get("vgg_recipe"):
        console.say(f"config.{reasons[0]} is for a VGG, so the recipe is {config.vgg_recipe}.")
        return _in_place_of(config, config.vgg_recipe, own)

    if for_vgg and config.recipe == "patches":
        console.warn(f"the recipe on patches does not use {console.some(for_vgg)}.")
    return config
