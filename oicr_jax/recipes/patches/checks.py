"""What the settings of configs/dinov2.py may hold, beyond the shared ones, and which tags can teach it."""

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config.checks import MANY, SHARE, Ranges, check_choices, check_ranges
from oicr_jax.data.example import Dataset
from oicr_jax.models.backbones import BACKBONES, DINOV2
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.backbones.dinov2.weights import check_sizes, names_dinov2
from oicr_jax.models.backbones.owlvit.weights import names_owlvit
from oicr_jax.recipes.patches.networks import NETWORKS

_RANGES: Ranges = {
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
_CHOICES = {
    "model.backbone": (DINOV2, *BACKBONES),
    "model.pooling": ("patches",),
    "model.stage": NETWORKS,
    "proposals.method": ("search", "superpixels"),
}


def check_config(config: ConfigDict) -> None:
    check_choices(config, _CHOICES)
    check_ranges(config, _RANGES)
    try:
        check_sizes(Sizes(**config.model.vit))
    except ValueError as error:
        raise InputError(f"config.model.vit: {error}. Leave these to the weights.") from None


def check_weights(model: ConfigDict) -> None:
    if not names_dinov2(model.weights):
        raise InputError(
            f"{model.weights}: this config takes DINOv2, as a hub name or a folder. "
            "A VGG's weight file goes with --config photos_vgg or --config voc07_vgg16."
        )
    if names_owlvit(model.weights, model.revision):
        raise InputError(f"{model.weights}: this config takes DINOv2. OWL-ViT's weights go with --config photos.")
    if model.preprocessing == "caffe":
        raise InputError(f"{model.weights}: DINOv2 has its own preprocessing. Leave out --preprocessing.")


def check_tags_teach(dataset: Dataset) -> None:
    """The maps learn from how photos with a tag differ from those without."""
    if len({example.tags for example in dataset.examples}) == 1:
        names = console.some([dataset.classes[tag] for tag in dataset.examples[0].tags])
        raise InputError(
            f"{dataset.name}: every photo has the same tags ({names}), so they cannot teach where anything is. "
            "Add photos of like places without it, with no tag, or photos of another class."
        )
