"""What the settings of configs/owl.py may hold, beyond the shared ones."""

from ml_collections import ConfigDict

from oicr_jax.base import hub
from oicr_jax.base.errors import InputError
from oicr_jax.config.checks import MANY, SHARE, Ranges, check_choices, check_ranges
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.backbones.dinov2.weights import check_sizes
from oicr_jax.models.backbones.precision import PRECISIONS
from oicr_jax.recipes.owl.detect import HEADS

_RANGES: Ranges = {
    "model.cells": (2, 128),
    "model.close_ups": (0, 64),
    "model.close_up_cells": (2, 64),
    "model.close_up_depth": SHARE,
    "model.close_up_focus": (0, 64),
    "model.components": (1, 65536),
    "model.cue_share": SHARE,
    "model.grid_share": (0.05, 1),
    "model.owl.width": (1, 8192),
    "model.owl.depth": (1, 128),
    "model.owl.heads": (1, 128),
    "model.owl.hidden": (1, 32768),
    "model.owl.patch": (1, 64),
    "model.owl.side": (16, 4096),
    "model.owl.embedding": (1, 8192),
    "method.object_share": (0, MANY),
    "method.fit_power": (0, 8),
    "method.seed_share": (0, 0.99),
    "method.doubt_share": (0, 0.99),
    "method.rivalry": (0, 8),
    "method.patch_weight": (0, MANY),
    "method.place_weight": (0, MANY),
    "method.seed_overlap": SHARE,
    "method.seed_nesting": (0, 2),
    "train.held_out": (0, 0.5),
    "train.best_proposals": (1, 65536),
    "train.random_proposals": (0, 65536),
    "train.boxed_share": SHARE,
    "train.boxed_share_each": SHARE,
    "train.boxed_rate_factor": (0, MANY),
    "train.close_up_rate_factor": (0, MANY),
    "test.top_k": (1, 1024),
    "test.close_up_share": SHARE,
    "test.nesting_penalty": SHARE,
}
_CHOICES = {
    "model.backbone": ("owlvit",),
    "model.precision": PRECISIONS,
    "model.owl.activation": ("quick_gelu", "gelu"),
    "proposals.method": ("owlvit",),
    "test.head": HEADS,
}


def check_config(config: ConfigDict) -> None:
    check_choices(config, _CHOICES)
    check_ranges(config, _RANGES)

    model = config.model
    if model.owl.width % model.owl.heads or model.owl.side % model.owl.patch:
        raise InputError("config.model.owl: its heads or its patches do not divide it. Leave these to the weights.")
    try:
        check_sizes(Sizes(**model.vit))
    except ValueError as error:
        raise InputError(f"config.model.vit: {error}. Leave these to the weights.") from None

    for source, revision in ((model.weights, model.revision), (model.patch_weights, model.patch_revision)):
        if revision and not hub.is_hub_name(source):
            raise InputError(f"config.model: {source} is not on the hub, so it has no revision. Leave that empty.")
