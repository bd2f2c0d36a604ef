"""What the settings of configs/dinov2.py may hold, beyond the shared ones, and which tags can teach it."""

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config.checks import MANY, SHARE, Ranges, check_choices, check_ranges
from oicr_jax.data.example import Dataset
from oicr_jax.models.backbones import BACKBONES, DINOV2
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.backbones.dinov2.weights import check_sizes
from oicr_jax.recipes.patches.networks import NETWORKS

_RANGES: Ranges = {
    "model.width": (0.001, 16),
    "model.components": (1, 65536),
    "model.shortlist": (1, 65536),
    "maps.batch_size": (1, 65536),
    "maps.weight_decay": SHARE,
    "maps.first_maps.epochs": (0, MANY),
    "maps.first_maps.fewest_steps": (1, MANY),
    "maps.first_maps.learning_rate": (0, MANY),
    "maps.second_maps.epochs": (0, MANY),
    "maps.second_maps.fewest_steps": (1, MANY),
    "maps.second_maps.learning_rate": (0, MANY),
    "maps.sharpness": SHARE,
    "maps.cut": SHARE,
    "maps.seeds_per_tag": (1, 16),
    "train.held_out": (0, 0.5),
    "test.edge_pull": SHARE,
    "test.nesting_penalty": SHARE,
}


def check_config(config: ConfigDict) -> None:
    model = config.model
    has_stage = "stage" in model and model.stage in NETWORKS
    if model.pooling != "patches" or not has_stage or not model.midn or model.fast_rcnn:
        raise InputError(
            "config.model: DINOv2 and patch pooling belong to the recipe of configs/dinov2.py, which has its own "
            "first stage and heads. Start from that config, and leave its pooling, stage, midn and fast_rcnn."
        )

    check_choices(config, {"model.backbone": (DINOV2, *BACKBONES), "proposals.method": ("search", "superpixels")})
    check_ranges(config, _RANGES)
    try:
        check_sizes(Sizes(**model.vit))
    except ValueError as error:
        raise InputError(f"config.model.vit: {error}. Leave these to the weights.") from None


def check_tags_teach(dataset: Dataset) -> None:
    """The maps learn from how photos with a tag differ from those without."""
    if len({example.tags for example in dataset.examples}) == 1:
        names = console.some([dataset.classes[tag] for tag in dataset.examples[0].tags])
        raise InputError(
            f"{dataset.name}: every photo has the same tags ({names}), so they cannot teach where anything is. "
            "Add photos of like places without it, with no tag, or photos of another class."
        )
