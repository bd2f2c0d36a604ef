"""The ImageNet weights that a VGG starts from."""

from collections.abc import Callable
from pathlib import Path

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config import changed
from oicr_jax.models.backbones.dinov2.weights import names_dinov2
from oicr_jax.models.backbones.owlvit.weights import names_owlvit
from oicr_jax.models.backbones.vgg import download
from oicr_jax.models.backbones.vgg.weights import import_weights
from oicr_jax.models.weights import Blueprint
from oicr_jax.training.recipe import Pretrained


def imagenet_weights(config: ConfigDict, blueprint_of: Callable[[ConfigDict], Blueprint]) -> Pretrained:
    """Those that `model.weights` names, and the preprocessing that they expect."""
    model = config.model
    requested = model.preprocessing
    settings = {"model.preprocessing": "torchvision" if requested == "auto" else requested}
    if model.weights.lower() in ("none", ""):
        return Pretrained({}, settings)

    shapes = blueprint_of(changed(config, settings)).shapes
    with_fc = model.pooling == "grid" and len(model.hidden) == 2
    path = _weight_file(model)
    weights, preprocessing = import_weights(path, model.backbone, shapes, requested, with_fc)

    how = "worked out from the file; --preprocessing overrides it" if requested == "auto" else "as asked"
    console.say(f"Weights: {path}, with {preprocessing} preprocessing ({how}).")
    if not with_fc:
        console.say("This config uses only the file's convolutions.")
    return Pretrained(weights, {"model.preprocessing": preprocessing})


def _weight_file(model: ConfigDict) -> Path:
    if model.weights != "imagenet":
        if names_dinov2(model.weights) or names_owlvit(model.weights):
            raise InputError(
                f"{model.weights}: this config takes a VGG's weight file, not a folder or a name on the hub. "
                "OWL-ViT's weights go with --config photos, and DINOv2's with --config dinov2."
            )
        return Path(model.weights).expanduser()

    if (model.backbone, model.width) != ("vgg16", 1):
        raise InputError(
            f"there is no download for {model.backbone} at width {model.width:g}. Pass its ImageNet weights with "
            "--weights FILE (docs/guides/reproduce.md says where they are), or --weights none to start at random."
        )
    return download.imagenet_vgg16()
