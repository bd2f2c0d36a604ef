"""Learns from real photos on a CPU: light heads on cached features of the frozen ImageNet convolutions.

python train.py --config configs/laptop.py --data VOCdevkit

docs/reference/results.md has the figures to expect.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.proposals.update(min_side=32, merge_within=8, max_count=512)
    config.model.update(frozen=("conv",), pooling="context", pool_size=3, hidden=(256,))
    config.model.separate_hidden = True  # shared layers do far worse when they start from random weights
    config.model.midn_sees_context = False  # with it, the MIDN picks boxes on small parts or beside the object
    config.method.update(seed_rule="voted", ignore_below=0.1, weighted=False, clip_image_scores=True)
    config.train.update(steps=None, epochs=12.0, proposals_per_image=128, scales=(416,), scale_side="longest")
    config.train.update(optimizer="adamw", learning_rate=5e-4, weight_decay=0.01, bias_rate_factor=1.0)
    config.train.update(schedule="cosine", warmup_steps=800)
    config.test.update(scales=(416,), scale_side="longest", midn_power=0.25, vote_threshold=0.3)
    return config
