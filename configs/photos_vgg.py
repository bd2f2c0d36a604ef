"""Your own tagged photos on a VGG16: `laptop` on a CPU, and elsewhere OICR+ for 24 passes over them.

oicr train --config photos_vgg --data tags.csv --weights vgg16-397923af.pth
"""

import jax
from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    if jax.default_backend() == "cpu":
        console.say("No accelerator found, so this is the laptop recipe: light heads on frozen ImageNet features.")
        return load_config("laptop")
    config = load_config("voc07_oicr_plus")
    config.train.update(steps=None, epochs=24.0, schedule="cosine")
    return config
