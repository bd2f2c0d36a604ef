"""The settings that the recipes share. It is no experiment: the other configs start from it.

docs/reference/settings.md is made from the comments here and in each recipe's config, so each must stand alone. A
recipe's config lists, as UNUSED, the keys and sections here that it refuses.
"""

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.name = ""  # set to the file's name; the default workdir is runs/<name>
    config.base = ""  # set to the shipped config that this one is or builds on
    config.recipe = ""  # the folder of oicr_jax/recipes/ that trains and detects
    config.seed = 0  # the seed of the first weights, the order of the photos and dropout
    config.deterministic = False  # whether a run repeats bit for bit on a GPU too, at some cost in speed

    config.data = data = ConfigDict()
    data.path = ""  # --data: the tagged photos
    data.year = 2007  # which year's folder of a VOC devkit is read
    data.train_split = "trainval"  # the split to train on; several join as in "2007/trainval+2012/trainval"
    data.test_split = "test"  # the split that mAP is measured on
    data.file_column = ""  # --file-column; worked out from the data if empty
    data.tag_column = ""  # --tag-column; worked out from the data if empty
    data.tag_separator = ""  # --tag-separator; worked out from the data if empty
    data.encoding = ""  # --encoding; worked out from the data if empty
    data.no_tag = ""  # --no-tag: more names that mean that nothing is there
    data.keep_classes = ""  # --keep-classes: names that stay classes, such as "empty"
    data.boxes = ""  # --boxes: a person's boxes for some of the photos
    data.boxed_photos = 0  # set by training to the number of its photos that --boxes covers
    data.workers = 0  # threads for reading; 0 is one a core

    config.proposals = proposals = ConfigDict()
    proposals.path = ""  # --proposals: boxes from a file, in place of the recipe's own
    proposals.method = "search"  # "search" is Selective Search; `dinov2` also has "superpixels"
    proposals.min_side = 1  # proposals with a shorter side, in pixels, are dropped
    proposals.max_count = 4000  # the most proposals of one photo
    proposals.merge_within = 0  # if not 0, drops proposals that are equal on a grid of this many pixels
    proposals.search_size = 500  # Selective Search shrinks larger photos to this size
    proposals.search_k = 150  # how large Selective Search's first regions are
    proposals.search_sigma = 0.8  # how much Selective Search blurs a photo first

    config.model = model = ConfigDict()
    model.backbone = ""  # the pretrained network
    model.weights = "none"  # --weights: the pretrained weights, or "none" for random ones
    model.revision = ""  # the commit of weights on the Hugging Face hub; a run stores the one that it began with
    model.preprocessing = "auto"  # --preprocessing: what a VGG's weights expect, "torchvision" or "caffe"
    model.dtype = "float32"  # what a VGG computes in, "float32" or "bfloat16"; weights and losses stay float32
    model.width = 1.0  # scales a VGG's channels and hidden layers, for quick trials
    model.pooling = "grid"  # how a box is described: "grid", or "context" with its surroundings, on cached features
    model.pool_size = 3  # a box is pooled on a grid with this many cells a side
    model.hidden = (256,)  # the widths of the hidden layers before the heads
    model.dropout = 0.5  # the share that is dropped after each hidden layer
    model.midn = True  # whether the network learns from the tags, rather than from a teacher
    model.refinements = 3  # K, the number of heads that refine one another

    config.method = method = ConfigDict()
    method.clip_image_scores = False  # if true, a photo's score within 1e-6 of 0 or 1 gets no gradient
    method.seed_rule = "top"  # how seeds are picked: "top", "voted", "pcl", "mist" or your own "module:function"
    method.distinct_seeds = True  # if true, two classes never take the same proposal as their seed
    method.best_centres = True  # whether PCL takes its five best seeds, or the first five that it finds
    method.iou_threshold = 0.5  # I_t: a proposal that overlaps a seed by more takes its class
    method.ignore_below = 0.0  # a proposal that overlaps every seed by less is not taught
    method.box_loss_counts_ignored = True  # whether the box loss is also averaged over proposals with no weight

    config.teacher = teacher = ConfigDict()
    teacher.checkpoints = ()  # --teacher: the source of seeds for a network with no MIDN
    teacher.rounds = 0  # the alternative strategy: how many networks to train before this one

    config.train = train = ConfigDict()
    train.steps = placeholder(int)  # the length of the run; if None, it follows from `train.epochs`
    train.epochs = 0.0  # passes over the photos, where `train.steps` is None
    train.fewest_steps = 1000  # the shortest run that `train.epochs` can give
    train.plenty = 0  # if not 0, a run on more photos than this makes fewer passes
    train.batch_size = 2  # photos a step, on any number of devices
    train.scales = (448,)  # each photo is resized to one of these sizes, at random
    train.scale_side = "shortest"  # the side that a scale sets, "shortest" or "longest"
    train.max_side = 2000  # no side of a resized photo grows past this
    train.flip = True  # whether half of the photos are mirrored
    train.same_scale = False  # whether all photos of a step have one scale
    train.proposals_per_image = 0  # if not 0, each step draws this many of a photo's proposals
    train.close_odds = 1.0  # how much likelier a proposal on or close to a seed is drawn
    train.max_shapes = 23  # the most padded shapes; the step compiles once for each
    train.optimizer = "sgd"  # "sgd" or "adamw"
    train.learning_rate = 1e-3  # the rate before the schedule lowers it
    train.schedule = "drops"  # how the rate falls: "drops" or "cosine"
    train.drops = (40_000,)  # with the schedule "drops", the rate falls tenfold after each of these steps
    train.warmup_steps = 0  # the rate rises over this many steps
    train.warmup_from = 0.0  # the share of the rate that the warm-up starts at
    train.momentum = 0.9  # SGD's momentum, or Adam's first decay
    train.weight_decay = 5e-4  # the decay of all weights but the biases
    train.refinement_rate_factor = 1.0  # multiplies the refinement heads' rate
    train.bias_rate_factor = 1.0  # multiplies the biases' rate
    train.torchvision_fc6_factor = 1.0  # multiplies fc6's gradient under SGD, if the weights are torchvision's
    train.log_every = 200  # the most steps between two updates of the log
    train.checkpoint_every = 2000  # the steps between checkpoints; one is also saved every 15 minutes
    train.keep_checkpoints = 3  # how many of the newest checkpoints are kept
    train.max_bad_steps = 5  # this many steps in a row that are not finite stop the run

    config.test = test = ConfigDict()
    test.scales = (448,)  # the scores are averaged over these sizes
    test.scale_side = "shortest"  # the side that a scale sets, "shortest" or "longest"
    test.max_side = 2000  # no side of a resized photo grows past this
    test.flip = False  # whether the scores are also averaged over the mirrored photo
    test.batch_size = 0  # photos at once on a device, on a frozen backbone; 0 is 1 on a CPU and 8 elsewhere
    test.midn_power = 0.0  # multiplies the scores by the MIDN's to this power
    test.fast_rcnn_share = 0.0  # the Fast R-CNN head's share of the score; if 0, every head counts the same
    test.top_k = 100  # NMS takes this many boxes a class, or all if 0; in `owl`, 1 to 1,024 for all classes together
    test.nms_threshold = 0.3  # NMS drops a box whose IoU with a better one of its class is higher
    test.vote_threshold = 0.0  # if not 0, a box moves to the mean of those whose IoU with it is higher
    test.max_per_image = 0  # if not 0, a photo keeps this many detections, and each class's best
    test.score_threshold = 0.2  # the lowest score that `Detector` and `oicr predict` keep
    return config
