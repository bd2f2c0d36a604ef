"""OICR with VGG16 on VOC 2007. The paper reports 41.2 mAP, 60.6 CorLoc.

python train.py --config configs/voc07_vgg16.py --data VOCdevkit

base.py explains the settings that have no comment here. Where the paper and its released code disagree,
docs/guides/reproduce.md says which one a value follows.
"""

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("base").unlock()
    config.recipe = "oicr"

    model = config.model
    model.backbone = "vgg16"
    model.weights = "imagenet"  # a file, or "imagenet" to download VGG16's
    model.frozen = ("conv1", "conv2")  # the backbone's layers whose names start with one of these are not trained
    model.pooling = "grid"  # "context" also describes a box's surroundings, and caches the features
    model.pool_size = 7
    model.hidden = (4096, 4096)
    model.separate_hidden = False  # whether the MIDN has hidden layers of its own
    model.midn_sees_context = True  # with context pooling, whether the MIDN sees a box's surroundings too
    model.dropout = 0.5
    model.refinements = 3
    model.regress_refinements = False  # whether the refinement heads correct their boxes
    model.fast_rcnn = False  # whether there is a last head, with box regression

    method = config.method
    method.image_loss_divisor = placeholder(float)  # divides Eq. 1; if None, the number of classes does
    method.iou_threshold = 0.5
    method.weighted = True  # whether the refinement loss is Eq. 4, rather than Eq. 3
    method.bags = False  # whether the refinement loss is PCL's
    method.first_head_factor = 1.0  # multiplies the first refinement head's loss
    method.sampled_proposals = 0  # if not 0, Fast R-CNN's sampling of this many replaces Algorithm 1

    train = config.train
    train.steps = 70_000
    train.batch_size = 2
    train.scales = (480, 576, 688, 864, 1200)
    train.learning_rate = 1e-3
    train.drops = (40_000,)
    train.momentum = 0.9
    train.weight_decay = 5e-4
    train.refinement_rate_factor = 10.0
    train.bias_rate_factor = 2.0
    train.torchvision_fc6_factor = 25.0

    test = config.test
    test.scales = (480, 576, 688, 864, 1200)
    test.scale_side = "shortest"  # the released code has "longest"
    test.flip = True
    test.top_k = 100
    test.nms_threshold = 0.3
    return config.lock()
