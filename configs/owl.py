"""The paper's method on OWL-ViT's boxes. Each class starts from its name, and the tags teach the rest.

oicr train --config owl --data tags.csv

docs/reference/owl.md explains the method, and docs/reference/results.md has the figures to expect. base.py explains the
settings that have no comment here.
"""

from ml_collections import ConfigDict

from oicr_jax.config import load_config

# OWL-ViT sees each photo once, at its own size, and brings its own boxes. The seeds have their own rule.
UNUSED = (
    *("proposals", "teacher", "model.backbone", "model.preprocessing", "model.dtype", "model.width"),
    *("model.pooling", "model.pool_size", "model.midn"),
    *("method.clip_image_scores", "method.seed_rule", "method.distinct_seeds", "method.best_centres"),
    *("method.ignore_below", "method.box_loss_counts_ignored"),
    *("train.scales", "train.scale_side", "train.max_side", "train.flip", "train.same_scale", "train.max_shapes"),
    *("train.proposals_per_image", "train.close_odds", "train.refinement_rate_factor", "train.torchvision_fc6_factor"),
    *("test.scales", "test.scale_side", "test.max_side", "test.flip", "test.fast_rcnn_share"),
)


def get_config() -> ConfigDict:
    config = load_config("base").unlock()
    config.recipe = "owl"
    config.proposals.method = "owlvit"
    config.data.describe = ""  # --describe: a file with other words for some classes

    model = config.model
    model.backbone = "owlvit"
    model.weights = "google/owlvit-base-patch32"
    model.patch_weights = "facebook/dinov2-small"  # DINOv2's hub name or folder; random with --weights none
    model.patch_revision = ""  # the commit of `model.patch_weights` on the hub
    model.precision = "auto"  # what both transformers multiply in: "float32", "bfloat16", or "auto" for the faster
    model.grid_share = 1.0  # the share of both transformers' patches that a photo fills; --fast sets 0.33
    model.cells = 28  # at a share of 1, DINOv2 sees the photo as a square with this many patches a side
    model.close_ups = 4  # at a share of 1, DINOv2 also sees this many of a photo's plainest objects alone
    model.close_up_cells = 12  # each as a square with this many patches a side
    model.close_up_depth = 0.67  # its patches are read after this share of the blocks, as later ones blur fine marks
    model.close_up_focus = 16.0  # a patch counts exp(-focus x its squared distance from the middle); an edge is 1 away
    model.components = 256  # how many principal components of the patches the heads see
    model.hidden = (128,)
    model.dropout = 0.3
    model.refinements = 1
    model.cue_share = 0.67  # how far the MIDN gives way to the cues that --boxes weigh
    model.owl = ConfigDict()  # OWL-ViT's sizes, read from the weights; these tiny ones serve with --weights none
    model.owl.update(width=16, depth=1, heads=2, hidden=32, activation="quick_gelu", epsilon=1e-5)
    model.owl.update(patch=16, side=96, embedding=16, pads=False)
    model.vit = ConfigDict()  # DINOv2's sizes, read from the weights; these tiny ones serve with --weights none
    model.vit.update(width=16, depth=1, heads=2, hidden=32, gated=False, registers=0)
    model.vit.update(patch=4, positions=8, antialias=False, epsilon=1e-6)

    method = config.method
    method.object_share = 0.5  # what looking like any object counts for in the MIDN, beside looking like the name
    method.fit_power = 1.0  # how much the patch maps count in the MIDN
    method.seed_share = 0.35  # a seed scores at least this share of its tag's best box
    method.doubt_share = 0.1  # a box that scores between this share and `method.seed_share` is not taught
    method.rivalry = 1.0  # how much a box loses as one tag's seed if it suits another of the photo's tags better
    method.seed_overlap = 0.4  # the highest IoU of two seeds of one class
    method.seed_nesting = 0.8  # the most of a seed that may lie in another
    method.place_weight = 1.0  # the weight of the loss that draws the patch maps towards OWL-ViT's objects
    method.patch_weight = 1.0  # the weight of the loss by which --boxes teach the patch maps

    train = config.train
    train.epochs = 5.0
    train.fewest_steps = 600
    train.plenty = 1200
    train.batch_size = 8
    train.held_out = 0.1  # this share of the photos, up to about 200, set the thresholds and do not train
    train.whole_bursts = True  # the frames of one burst are held out together, or not at all
    train.close_views = True  # where most photos show small objects, windows around those train too
    train.best_proposals = 96  # the heads are taught on this many of a photo's likeliest boxes
    train.random_proposals = 32  # the heads are also taught on this many random boxes
    train.boxed_share = 0.4  # the share of a batch that is kept for the photos of --boxes
    train.boxed_share_each = 0.015  # the highest share for one photo of --boxes, as a few are soon learnt by heart
    train.boxed_rate_factor = 0.3  # multiplies the heads' rate while under `train.boxed_share` of the photos have boxes
    train.close_up_rate_factor = 3.0  # multiplies the rate of the layer that names the close-ups
    train.flip = False
    train.max_shapes = 1
    train.optimizer = "adamw"
    train.learning_rate = 1e-2
    train.weight_decay = 0.05
    train.schedule = "cosine"
    train.warmup_steps = 90

    test = config.test
    test.head = "full"  # "full", or "names" to go by the names alone
    test.doubts_strangers = True  # calls an object unknown if it looks unlike its class's training objects
    test.one_class_a_box = True  # of two classes on one object, only the better can pass the default threshold
    test.close_up_share = 0.5  # how much of an object's score comes from its close-up, if its name is of no help
    test.midn_power = 0.3
    test.top_k = 300
    test.nms_threshold = 0.45
    test.vote_threshold = 0.7
    test.nesting_penalty = 0.7  # the share of its score that a box loses inside or around a better one
    test.score_threshold = 0.5
    return config.lock()
