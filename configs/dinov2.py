"""Tags to boxes on frozen DINOv2 features: patch maps give the seeds, and three box heads refine one another.

python train.py --config configs/dinov2.py --data VOCdevkit

docs/method.md explains the stages, and docs/results.md has the figures to expect. The settings that only this recipe
has are listed here; voc07_vgg16.py has the others.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config


def get_config() -> ConfigDict:
    config = load_config("voc07_vgg16").unlock()
    config.proposals.update(method="superpixels", merge_by_colour=True, min_side=12, merge_within=16, max_count=3072)

    model = config.model
    model.update(backbone="dinov2", weights="facebook/dinov2-small", frozen=())
    model.update(pooling="patches", pool_size=3, hidden=(256,), dropout=0.6)
    model.components = 128  # the principal components of the patches that the box heads see
    model.shortlist = 512  # of a photo's boxes, the heads score those that fit the maps best
    model.fair_shortlist = True  # all the classes rank them, so that a photo's surest class does not fill the list
    model.stage = "box_heads"  # the maps' own folders in the workdir have "first_maps" and "second_maps"
    model.vit = vit = ConfigDict()  # read from the weights; these serve only with --weights none
    vit.update(width=384, depth=12, heads=6, hidden=1536, gated=False, registers=0)
    vit.update(patch=14, positions=37, antialias=False, epsilon=1e-6)

    config.maps = maps = ConfigDict()
    maps.batch_size = 8
    maps.weight_decay = 0.05
    maps.first_maps = ConfigDict({"epochs": 6.0, "fewest_steps": 600, "learning_rate": 8e-3})
    maps.second_maps = ConfigDict({"epochs": 1.5, "fewest_steps": 200, "learning_rate": 1.2e-2})
    maps.sharpness = 0.5  # how far a map follows the superpixels
    maps.cut = 0.55  # an object is a region above this share of its map's peak
    maps.seeds_per_tag = 8

    config.method.update(ignore_below=0.1, distinct_seeds=False)

    train = config.train
    train.update(steps=None, epochs=4.0, proposals_per_image=128, scales=(448,), scale_side="longest", max_shapes=1)
    train.update(optimizer="adamw", learning_rate=1e-3, weight_decay=0.05, schedule="cosine", warmup_steps=200)
    train.update(refinement_rate_factor=1.0, bias_rate_factor=1.0)
    train.plenty = 1200  # with more photos than this, every stage makes fewer passes
    train.close_odds = 3.0  # how much likelier a box on or close to a seed is drawn
    train.held_out = 0.1  # this share of the photos, and at most 200, set the thresholds and do not train

    test = config.test
    test.update(scales=(448,), scale_side="longest", flip=False, add_search=True)
    test.update(midn_power=0.5, top_k=200, nms_threshold=0.4, vote_threshold=0.5, score_threshold=0.5)
    test.edge_pull = 0.85  # how far a box's sides move to its map's edges
    test.nesting_penalty = 0.7  # the share of its score that a box loses inside or around a better one
    return config.lock()
