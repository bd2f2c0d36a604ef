"""Tags to boxes on frozen DINOv2 features: patch maps give the seeds, and three box heads refine one another.

python train.py --config configs/dinov2.py --data VOCdevkit

docs/reference/dinov2.md explains the stages, and docs/reference/results.md has the figures to expect. base.py explains
the settings that have no comment here.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config

# The patch maps stand in for the MIDN and for a teacher, and everything is computed in float32.
UNUSED = (
    *("teacher", "model.midn", "model.pooling", "model.dtype"),
    *("method.clip_image_scores", "method.box_loss_counts_ignored", "test.fast_rcnn_share"),
    "train.torchvision_fc6_factor",
)


def get_config() -> ConfigDict:
    config = load_config("base").unlock()
    config.recipe = "patches"

    proposals = config.proposals
    proposals.method = "superpixels"
    proposals.merge_by_colour = True  # whether superpixels merge by their colours as well as their features
    proposals.min_side = 12
    proposals.merge_within = 16
    proposals.max_count = 3072

    model = config.model
    model.backbone = "dinov2"
    model.weights = "facebook/dinov2-small"
    model.pooling = "patches"
    model.pool_size = 3
    model.hidden = (256,)
    model.dropout = 0.6
    model.components = 128  # how many principal components of the patches the box heads see
    model.shortlist = 512  # the heads score this many of a photo's boxes, those that fit the maps best
    model.fair_shortlist = True  # whether all classes rank the shortlist, so that the surest one does not fill it
    model.stage = "box_heads"  # set by training to the network that a folder holds, such as "first_maps"
    model.vit = ConfigDict()  # the transformer's sizes, read from the weights; these serve only with --weights none
    model.vit.update(width=384, depth=12, heads=6, hidden=1536, gated=False, registers=0)
    model.vit.update(patch=14, positions=37, antialias=False, epsilon=1e-6)

    config.maps = maps = ConfigDict()
    maps.batch_size = 8  # photos a step, for both maps
    maps.weight_decay = 0.05  # the weight decay of both maps
    maps.first_maps = ConfigDict()  # the schedule of the maps that learn from the tags
    maps.first_maps.update(epochs=6.0, fewest_steps=600, learning_rate=8e-3)
    maps.second_maps = ConfigDict()  # the schedule of the maps that learn from the first ones
    maps.second_maps.update(epochs=1.5, fewest_steps=200, learning_rate=1.2e-2)
    maps.sharpness = 0.5  # how far a map follows the superpixels
    maps.cut = 0.55  # an object is a region above this share of its map's peak
    maps.seeds_per_tag = 8  # the most objects that one tag gives in one photo

    config.method.ignore_below = 0.1
    config.method.distinct_seeds = False

    train = config.train
    train.epochs = 4.0
    train.plenty = 1200
    train.held_out = 0.1  # this share of the photos, up to about 200, set the thresholds and do not train
    train.whole_bursts = True  # the frames of one burst are held out together, or not at all
    train.proposals_per_image = 128
    train.close_odds = 3.0
    train.scales = (448,)
    train.scale_side = "longest"
    train.max_shapes = 1
    train.optimizer = "adamw"
    train.weight_decay = 0.05
    train.schedule = "cosine"
    train.warmup_steps = 200

    test = config.test
    test.scales = (448,)
    test.scale_side = "longest"
    test.add_search = True  # adds Selective Search's boxes, and doubles the shortlist and top_k; off with --fast
    test.midn_power = 0.5
    test.top_k = 200
    test.nms_threshold = 0.4
    test.vote_threshold = 0.5
    test.score_threshold = 0.5
    test.edge_pull = 0.85  # how far a box's sides move to its map's edges
    test.nesting_penalty = 0.7  # the share of its score that a box loses inside or around a better one
    return config.lock()
