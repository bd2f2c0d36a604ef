import numpy as np

from oicr_jax.inference.postprocess import NmsSettings, class_nms
from tests.helpers import random_boxes
from tests.reference import recipes


def test_many_classes_are_suppressed_as_a_plain_loop_does():
    rng = np.random.default_rng(0)
    scores = rng.random((20, 70), np.float32)
    boxes = random_boxes(rng, 20 * 70).reshape(20, 70, 4)
    found = class_nms(scores, boxes, np.ones(20, bool), NmsSettings(top_k=20, iou_threshold=0.3))
    for label in range(70):
        own = np.asarray(found.boxes)[np.asarray(found.kept) & (np.asarray(found.labels) == label)]
        np.testing.assert_array_equal(own, boxes[recipes.nms(boxes[:, label], scores[:, label], 0.3), label])
