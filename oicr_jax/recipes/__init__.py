"""One folder a recipe. This is the only place that chooses among them."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.config import checks
from oicr_jax.models.weights import Blueprint
from oicr_jax.recipes.oicr import OicrRecipe
from oicr_jax.recipes.owl import OwlRecipe
from oicr_jax.recipes.patches import PatchRecipe
from oicr_jax.training.recipe import Recipe

# By the value of `config.recipe`. A fork adds its own.
RECIPES: dict[str, Recipe] = {"oicr": OicrRecipe(), "patches": PatchRecipe(), "owl": OwlRecipe()}


def recipe_for(config: ConfigDict) -> Recipe:
    checks.check_choices(config, {"recipe": RECIPES})
    return RECIPES[config.recipe]


def check_config(config: ConfigDict) -> None:
    """The shared settings, and the recipe's own."""
    checks.check_config(config)
    recipe_for(config).check_config(config)


def blueprint_for(config: ConfigDict, classes: int) -> Blueprint:
    return recipe_for(config).blueprint(config, classes)


def fast_settings(config: ConfigDict, place: object) -> Mapping[str, Any]:
    """What --fast changes in a config, which messages call `place`."""
    settings = recipe_for(config).fast_settings
    if settings is None:
        raise InputError(
            f"{place}: this detector has no fast way to find boxes, as it needs Selective Search. "
            "Leave out --fast, or train with --config photos."
        )
    return settings
