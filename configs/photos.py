"""Your own tagged photos: the recipe on OWL-ViT's boxes, on a CPU and on a GPU alike.

oicr train --config photos --data tags.csv --workdir runs/mine
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("owl").unlock()
    config.patch_recipe = "dinov2"  # takes this one's place if --weights is a DINOv2, or a setting is only that one's
    config.vgg_recipe = "photos_vgg"  # and this does for a VGG
    _accept_keys(config, load_config(config.patch_recipe))
    return config.lock()


def _accept_keys(config: ConfigDict, other: ConfigDict) -> None:
    for name, value in other.items():
        if name not in config:
            config[name] = value
        elif isinstance(value, ConfigDict):
            _accept_keys(config[name], value)
