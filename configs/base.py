"""The settings that the recipes share. It is no experiment: the other configs start from it.

docs/reference/settings.md is made from the comments here and in each recipe's config.
"""

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.name = ""  # set to the file's name; the default workdir is runs/<name>
    config.base = ""  # set to the shipped config that this one is or builds on
    config.recipe = ""  # the folder of oicr_jax/recipes/ that trains and detects
    config.seed = 0  # of the first weights, the order of the photos and dropout
    config.deterministic = False  # repeat bit for bit on a GPU too, at some cost in speed

    config.data = data = ConfigDict()
    data.path = ""  # --data
    data.year = 2007  # which folder of a devkit
    data.train_split = "trainval"  # also "2007/trainval+2012/trainval"
    data.test_split = "test"  # the split that mAP is measured on
    data.file_column = ""  # --file-column; worked out from the data if empty
    data.tag_column = ""  # --tag-column; worked out from the data if empty
    data.tag_separator = ""  # --tag-separator; worked out from the data if empty
    data.encoding = ""  # --encoding; worked out from the data if empty
    data.no_tag = ""  # --no-tag
    data.keep_classes = ""  # --keep-classes
    data.reading = ""  # "v1" reads labels as the first release did, as the runs that it stored need
    data.boxes = ""  # --boxes: a person's boxes for some of the photos
    data.boxed_photos = 0  # set to the number of training photos that those are on
    data.workers = 0  # threads for reading; 0 is one a core

    config.proposals = proposals = ConfigDict()
    proposals.path = ""  # --proposals
    proposals.method = "search"  # without a path: Selective Search, or the recipe's own way
    proposals.min_side = 1  # boxes with a shorter side are dropped
    proposals.max_count = 4000  # the most boxes of one photo
    proposals.merge_within = 0  # drops boxes that are equal on a grid of this many pixels
    proposals.search_size = 500  # larger photos are searched at this size
    proposals.search_k = 150  # how large Selective Search's first regions are
    proposals.search_sigma = 0.8  # the blur before it finds them

    config.model = model = ConfigDict()
    model.backbone = ""  # the pretrained network
    model.weights = "none"  # --weights: the backbone's, or "none" for random ones
    model.revision = ""  # of weights on the Hugging Face hub; a run stores the commit that it began with
    model.preprocessing = "auto"  # --preprocessing: "torchvision" or "caffe"
    model.dtype = "float32"  # of a VGG, or "bfloat16"; weights, softmaxes and losses stay float32
    model.pooling = "grid"  # how a box is described
    model.pool_size = 3  # a box is pooled on a grid with this many cells a side
    model.hidden = (256,)  # the widths of the layers before the heads
    model.dropout = 0.5  # after each of those layers
    model.midn = True  # whether the network learns from the tags, rather than from a teacher
    model.refinements = 3  # K, the number of heads that refine one another

    config.method = method = ConfigDict()
    method.clip_image_scores = False  # if true, a score within 1e-6 of 0 or 1 gets no gradient
    method.seed_rule = "top"  # "voted", "pcl", "mist" or your own "module:function"
    method.distinct_seeds = True  # two classes never take the same proposal
    method.best_centres = True  # PCL's seeds; if false, the first five that it finds
    method.iou_threshold = 0.5  # I_t: a proposal that overlaps a seed by more takes its class
    method.ignore_below = 0.0  # a proposal that overlaps every seed by less is not taught
    method.box_loss_counts_ignored = True  # whether its divisor includes the proposals that have no weight

    config.teacher = teacher = ConfigDict()
    teacher.checkpoints = ()  # --teacher: the source of seeds for a network with no MIDN
    teacher.rounds = 0  # the alternative strategy: how many networks to train before this one

    config.train = train = ConfigDict()
    train.steps = placeholder(int)  # the length of the run
    train.epochs = 0.0  # passes over the photos, which set the steps if those are None
    train.fewest_steps = 1000  # in a run whose length follows from its passes
    train.plenty = 0  # if not 0, a run makes fewer passes over more photos than this
    train.batch_size = 2  # photos a step, on any number of devices
    train.scales = (448,)  # each photo is resized to one of these, at random
    train.scale_side = "shortest"  # the side that a scale sets, or "longest"
    train.max_side = 2000  # no side grows past this
    train.flip = True  # mirrors half of the photos
    train.same_scale = False  # one scale for all images of a step
    train.proposals_per_image = 0  # if not 0, a random draw of this many each step
    train.close_odds = 1.0  # how much likelier a box on or close to a seed is drawn
    train.max_shapes = 23  # the step compiles once for each, and once more for the update
    train.optimizer = "sgd"  # or "adamw"
    train.learning_rate = 1e-3  # before the schedule lowers it
    train.schedule = "drops"  # or "cosine"
    train.drops = (40_000,)  # the rate falls tenfold after each of these steps
    train.warmup_steps = 0  # the rate rises over this many steps
    train.warmup_from = 0.0  # the share of the rate that the warm-up starts at
    train.momentum = 0.9  # of SGD, or Adam's first decay
    train.weight_decay = 5e-4  # of all weights but the biases
    train.refinement_rate_factor = 1.0  # multiplies the refinement heads' rate
    train.bias_rate_factor = 1.0  # multiplies the biases' rate
    train.log_every = 200  # at most; sooner if that takes more than a few seconds
    train.checkpoint_every = 2000  # and at least every 15 minutes
    train.keep_checkpoints = 3  # older ones are removed
    train.max_bad_steps = 5  # non-finite steps in a row that stop the run

    config.test = test = ConfigDict()
    test.scales = (448,)  # the scores are averaged over these sizes
    test.scale_side = "shortest"  # the side that a scale sets, or "longest"
    test.max_side = 2000  # no side grows past this
    test.flip = False  # and over the mirrored photo
    test.batch_size = 0  # photos at once on a device, on a frozen backbone; 0 is 1 on a CPU and 8 elsewhere
    test.midn_power = 0.0  # multiplies the scores by the MIDN's to this power
    test.fast_rcnn_share = 0.0  # of the score, beside the refined heads; if 0, every head counts the same
    test.top_k = 100  # boxes for each class, before NMS; 0 is all
    test.nms_threshold = 0.3  # a box that overlaps a better one by more is dropped
    test.vote_threshold = 0.0  # if not 0, box voting among boxes that overlap by more than this
    test.max_per_image = 0  # if not 0, keeps this many, and each class's best
    test.score_threshold = 0.2  # for `Detector` and `oicr predict`; evaluation keeps everything
    return config
