"""The paper's config with only the cost cut: one small scale, 300 proposals and a short schedule.

python -m benchmarks.vgg16_small --data VOCdevkit --proposals selective_search_data

The layers, the losses, the rates and the momentum are those of voc07_vgg16.py. Its figures are those of a reduced run,
and cannot be compared with the paper's. docs/guides/reproduce.md says what has been checked.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.proposals.update(min_side=32, merge_within=32, max_count=300)  # near copies would use up the 300
    config.train.update(scales=(240,), steps=4200, drops=(2400,))  # the rate drops after 4/7 of the run, as it did
    config.test.update(scales=(240,), flip=False)
    return config
