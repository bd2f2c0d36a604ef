"""Generated scenes, a small backbone and no download. docs/reference/results.md has the figures to expect.

python train.py --config configs/demo.py
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.data.path = "scenes:400"
    config.proposals.min_side = 16
    config.proposals.search_k = 30
    config.proposals.search_sigma = 0.6
    config.model.backbone = "small"
    config.model.weights = "none"
    config.model.frozen = ()
    config.model.pool_size = 3
    config.model.hidden = (128, 128)
    config.model.dropout = 0.5  # without it, some seeds learn one edge of a shape and box it loosely
    config.method.clip_image_scores = True
    config.train.steps = 1000
    config.train.batch_size = 4
    config.train.scales = config.test.scales = (96,)
    config.train.optimizer = "adamw"
    config.train.drops = (800,)
    config.train.refinement_rate_factor = config.train.bias_rate_factor = 1.0
    config.train.checkpoint_every = 500
    config.test.score_threshold = 0.5
    return config
