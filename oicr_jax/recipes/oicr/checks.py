"""What the settings of configs/voc07_vgg16.py may hold, beyond the shared ones."""

from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.config.checks import MANY, Ranges, check_choices, check_ranges
from oicr_jax.models.backbones import BACKBONES

_RANGES: Ranges = {
    "model.width": (0.001, 16),
    "method.image_loss_divisor": (1e-6, MANY),
    "method.first_head_factor": (0, MANY),
    "method.sampled_proposals": (0, MANY),
}


def check_config(config: ConfigDict) -> None:
    if config.proposals.method == "superpixels":
        raise InputError('config.proposals.method: superpixels need the recipe of configs/dinov2.py. Use "search".')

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
