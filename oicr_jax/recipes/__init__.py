"""One folder a recipe. This is the only place that chooses among them."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.config import checks, flatten, from_stored, load_config
from oicr_jax.models.backbones import DINOV2
from oicr_jax.models.backbones.dinov2.weights import names_dinov2
from oicr_jax.models.weights import Blueprint
from oicr_jax.recipes.oicr import OicrRecipe
from oicr_jax.recipes.owl import OwlRecipe
from oicr_jax.recipes.patches import PatchRecipe
from oicr_jax.training.recipe import Recipe

# By the value of `config.recipe`. A fork adds its own.
RECIPES: dict[str, Recipe] = {"oicr": OicrRecipe(), "patches": PatchRecipe(), "owl": OwlRecipe()}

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


def recipe_for(config: ConfigDict) -> Recipe:
    checks.check_choices(config, {"recipe": RECIPES})
    return RECIPES[config.recipe]


def check_config(config: ConfigDict) -> None:
    """The shared settings, and the recipe's own."""
    checks.check_config(config)
    recipe_for(config).check_config(config)


def blueprint_for(config: ConfigDict, classes: int) -> Blueprint:
    return recipe_for(config).blueprint(config, classes)


def suited_to_weights(config: ConfigDict, own: Mapping[str, Any]) -> ConfigDict:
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
        names = {"name": config.name, "base": config.base}
        return from_stored(flatten(load_config(config.vgg_recipe)) | dict(own) | names)

    if for_vgg and config.recipe == "patches":
        console.warn(f"the recipe on patches does not use {console.some(for_vgg)}.")
    return config
