"""What the settings of configs/voc07_vgg16.py may hold, beyond the shared ones."""

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.config import flatten
from oicr_jax.config.checks import MANY, Ranges, check_choices, check_ranges
from oicr_jax.models.backbones import BACKBONES, DINOV2

_RANGES: Ranges = {
    "method.image_loss_divisor": (1e-6, MANY),
    "method.first_head_factor": (0, MANY),
    "method.sampled_proposals": (0, MANY),
}
_OF_DINOV2 = {"model.backbone": DINOV2, "model.pooling": "patches", "proposals.method": "superpixels"}


def check_config(config: ConfigDict) -> None:
    for key, value in _OF_DINOV2.items():
        if flatten(config)[key] == value:
            raise InputError(f'config.{key}: "{value}" belongs to another recipe. Train with --config dinov2.')

    choices = {"model.backbone": BACKBONES, "model.pooling": ("grid", "context"), "proposals.method": ("search",)}
    check_choices(config, choices)
    check_ranges(config, _RANGES)

    model = config.model
    layers = [layer.name for layer in BACKBONES[model.backbone]]
    for prefix in model.frozen:
        if not isinstance(prefix, str) or not any(name.startswith(prefix) for name in layers):
            raise InputError(f'config.model.frozen: no layer starts with "{prefix}". There are: {", ".join(layers)}.')

    if model.pooling == "context" and not all(name.startswith(model.frozen) for name in layers):
        raise InputError("config.model.pooling: context caches the features. Set model.frozen to ('conv',).")
    if not (model.midn or model.refinements or model.fast_rcnn):
        raise InputError("config.model has no head. Set model.midn, model.refinements or model.fast_rcnn.")
