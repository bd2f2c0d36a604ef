"""Your own tagged photos: the recipe on OWL-ViT's boxes, on a CPU and on a GPU alike.

oicr train --config photos --data tags.csv --workdir runs/mine
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    return load_config("owl")
