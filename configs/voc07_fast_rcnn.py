"""Fast R-CNN on the ensemble's top boxes. The paper reports 47.0 mAP, 64.3 CorLoc.

python train.py --config configs/voc07_fast_rcnn.py --data VOCdevkit \
    --teacher runs/voc07_vgg16 --teacher runs/voc07_vgg_m
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.model.midn = False
    config.model.refinements = 0
    config.model.fast_rcnn = True
    config.method.sampled_proposals = 2048
    config.train.steps = 40_000
    config.train.drops = (30_000,)
    config.train.torchvision_fc6_factor = 1.0  # it serves the MIDN
    config.test.flip = False
    return config
