"""OICR with VGG16 on VOC 2007. The paper reports 41.2 mAP, 60.6 CorLoc.

python train.py --config configs/voc07_vgg16.py --data VOCdevkit

Every setting is listed here; the other configs state what differs. Where the paper and its released code
disagree, docs/reproduce.md says which one a value follows.
"""

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.name = ""  # set to the file's name; the default workdir is runs/<name>
    config.base = ""  # set to the shipped config that this one is or builds on
    config.seed = 0
    config.deterministic = False  # repeat bit for bit on a GPU too, at some cost in speed

    config.data = data = ConfigDict()
    data.path = ""  # --data
    data.year = 2007  # which folder of a devkit
    data.train_split = "trainval"  # also "2007/trainval+2012/trainval"
    data.test_split = "test"
    data.file_column = ""  # --file-column; this and the next three are worked out from the data if empty
    data.tag_column = ""  # --tag-column
    data.tag_separator = ""  # --tag-separator
    data.encoding = ""  # --encoding
    data.no_tag = ""  # --no-tag
    data.keep_classes = ""  # --keep-classes
    data.reading = ""  # "v1" reads labels as the first release did, as the runs that it stored need
    data.workers = 0  # threads for reading; 0 is one a core

    config.proposals = proposals = ConfigDict()
    proposals.path = ""  # --proposals
    proposals.method = "search"  # without a path: Selective Search, or "superpixels" on DINOv2's features
    proposals.min_side = 1
    proposals.max_count = 4000
    proposals.merge_within = 0  # drops boxes that are equal on a grid of this many pixels
    proposals.merge_by_colour = False  # superpixels merge by their colours as well as their features
    proposals.search_size = 500  # larger photos are searched at this size
    proposals.search_k = 150
    proposals.search_sigma = 0.8

    config.model = model = ConfigDict()
    model.backbone = "vgg16"
    model.weights = "imagenet"  # --weights: a file, "imagenet" to download VGG16's, or "none"
    model.preprocessing = "auto"  # --preprocessing: "torchvision" or "caffe"
    model.frozen = ("conv1", "conv2")  # the backbone layers whose names start so
    model.width = 1.0  # scales the channels and the hidden layers, for quick trials
    model.dtype = "float32"  # or "bfloat16"; weights, softmaxes and losses stay float32
    model.pooling = "grid"  # "context" also describes a box's surroundings, and caches the features
    model.pool_size = 7
    model.hidden = (4096, 4096)
    model.separate_hidden = False  # whether the MIDN has hidden layers of its own
    model.midn_sees_context = True  # with context pooling; if false, it sees only the grid
    model.dropout = 0.5
    model.midn = True
    model.refinements = 3  # K
    model.regress_refinements = False
    model.fast_rcnn = False  # a last head, with box regression

    config.method = method = ConfigDict()
    method.image_loss_divisor = placeholder(float)  # of Eq. 1; by default the number of classes
    method.clip_image_scores = False  # if true, a score within 1e-6 of 0 or 1 gets no gradient
    method.seed_rule = "top"  # "voted", "pcl", "mist" or your own "module:function"
    method.distinct_seeds = True
    method.iou_threshold = 0.5  # I_t
    method.ignore_below = 0.0
    method.weighted = True  # Eq. 4 rather than Eq. 3
    method.bags = False  # PCL's loss
    method.best_centres = True  # PCL's seeds; if false, the first five that it finds
    method.box_loss_counts_ignored = True  # whether its divisor includes the proposals that have no weight
    method.first_head_factor = 1.0
    method.sampled_proposals = 0  # if not 0, Fast R-CNN's sampling of this many replaces Algorithm 1

    config.teacher = teacher = ConfigDict()  # the source of seeds for a network with no MIDN
    teacher.checkpoints = ()  # --teacher
    teacher.rounds = 0  # the alternative strategy: how many networks to train before this one

    config.train = train = ConfigDict()
    train.steps = placeholder(int)
    train.steps = 70_000
    train.epochs = 0.0  # sets the steps if they are None
    train.batch_size = 2
    train.scales = (480, 576, 688, 864, 1200)
    train.scale_side = "shortest"
    train.max_side = 2000
    train.flip = True
    train.same_scale = False  # one scale for all images of a step
    train.proposals_per_image = 0  # if not 0, a random draw of this many each step
    train.max_shapes = 23  # the step compiles once for each, and once more for the update
    train.optimizer = "sgd"  # or "adamw"
    train.learning_rate = 1e-3
    train.schedule = "drops"  # or "cosine"
    train.drops = (40_000,)  # the rate falls tenfold after each of these steps
    train.warmup_steps = 0
    train.warmup_from = 0.0  # the share of the rate that the warm-up starts at
    train.momentum = 0.9
    train.weight_decay = 5e-4
    train.refinement_rate_factor = 10.0
    train.bias_rate_factor = 2.0
    train.log_every = 200  # at most; sooner if that takes more than a few seconds
    train.checkpoint_every = 2000  # and at least every 15 minutes
    train.keep_checkpoints = 3
    train.max_bad_steps = 5  # non-finite steps in a row that stop the run

    config.test = test = ConfigDict()
    test.scales = (480, 576, 688, 864, 1200)
    test.scale_side = "shortest"  # the released code has "longest"
    test.max_side = 2000
    test.flip = True
    test.add_search = False  # Selective Search's boxes join the superpixels', and top_k doubles; off with --fast
    test.midn_power = 0.0  # multiplies the scores by the MIDN's to this power
    test.fast_rcnn_share = 0.0  # of the score, beside the refined heads; if 0, every head counts the same
    test.top_k = 100  # for each class, before NMS; 0 is all
    test.nms_threshold = 0.3
    test.vote_threshold = 0.0  # if not 0, box voting among boxes that overlap by more than this
    test.max_per_image = 0  # if not 0, keeps this many, and each class's best
    test.score_threshold = 0.2  # for `Detector` and `oicr predict`; evaluation keeps everything
    return config
