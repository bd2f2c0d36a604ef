"""MIST (Ren et al., CVPR 2020). Its authors report 54.9 mAP on VOC 2007 with their DropBlock, left out here.

python train.py --config configs/voc07_mist.py --data VOCdevkit
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16")
    config.proposals.min_side = 2
    config.model.regress_refinements = True
    config.method.seed_rule = "mist"
    config.method.first_head_factor = 3.0
    config.train.update(batch_size=8, learning_rate=0.01, weight_decay=1e-4, refinement_rate_factor=1.0)
    config.train.update(steps=30_000, drops=(20_000, 26_700), warmup_steps=200, warmup_from=1 / 3)
    config.train.torchvision_fc6_factor = 1.0  # the factor was chosen for a tenth of this rate
    config.train.scales = config.test.scales = (480, 576, 688, 864, 1000, 1200)
    config.test.update(top_k=0, max_per_image=100)
    return config
