import jax
import numpy as np

from oicr_jax.ops.boxes import to_edges
from oicr_jax.ops.nms import nesting_factors
from tests.helpers import random_boxes
from tests.reference import maps as slow


def test_a_box_loses_by_the_share_of_pixels_that_it_has_in_common_with_a_better_one():
    rng = np.random.default_rng(0)
    boxes = random_boxes(rng, 40)
    scores = rng.random(40)
    labels = rng.integers(0, 3, 40)

    outranks = (labels[:, None] == labels) & (scores[:, None] > scores)
    expected = 1 - 0.7 * np.square(slow.nesting(to_edges(boxes), scores, labels))
    np.testing.assert_allclose(jax.jit(nesting_factors)(boxes, outranks, 0.7), expected, atol=1e-6)
