"""The paper's config with only the cost cut: one small scale, 192 proposals a step and a short schedule.

python -m benchmarks.vgg16_small VOCdevkit/VOC2007 --proposals selective_search_data

The layers, the losses, the rates and the momentum are those of voc07_vgg16.py. Its figures are those of a reduced run,
and cannot be compared with the paper's. docs/guides/reproduce.md says what has been checked.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.train.proposals_per_image = 192  # at random: among the largest alone, too many overlap a seed
    config.train.update(scales=(320,), max_shapes=4)
    config.train.update(steps=420, drops=(240,))  # the rate drops after 4/7 of the run, as it did
    config.test.update(scales=(320,), flip=False)
    return config
