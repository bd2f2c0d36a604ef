"""Which of a photo's boxes the heads of the DINOv2 recipe score."""

import jax
import numpy as np
import pytest

from oicr_jax.config import changed, load_config
from oicr_jax.data.views import View
from oicr_jax.recipes import blueprint_for

# The first class fills the cells 1 to 5, and the second 7 to 9. The boxes: on the first, far too wide, on the second.
BOXES = 14 * np.float32([[1, 1, 5, 5], [0, 0, 8, 8], [7, 7, 9, 9], [7, 7, 9, 9]]) - [0, 0, 1, 1]


@pytest.mark.parametrize(("fair", "expected"), [(True, [0, 2]), (False, [0, 1])])
def test_a_less_sure_class_gets_its_box_before_a_sure_one_gets_a_poor_box(fair, expected):
    sizes = {"vit.width": 4, "vit.depth": 1, "vit.heads": 1, "vit.hidden": 4, "hidden": (4,), "shortlist": 2}
    values = {f"model.{key}": value for key, value in (sizes | {"fair_shortlist": fair}).items()}
    blueprint = blueprint_for(changed(load_config("dinov2"), values), 2)
    weights = {name: np.zeros(shape, np.float32) for name, shape in blueprint.shapes.items()}
    weights["second/kernel"][:3] = weights["first/kernel"][:3] = 40 * np.eye(3)
    weights["first/kernel"][1] = 0, 40, 40  # so the second class's photo score is a half
    grid = np.tile(np.float32([0, 0, 1, 0]), (10, 10, 1))
    grid[1:5, 1:5], grid[7:9, 7:9] = np.eye(4)[:2]

    view = grid, np.array([10, 10]), BOXES, np.arange(4) < 3
    scores = jax.jit(lambda *view: blueprint.bind(weights)(View(*view), train=False).heads.classifiers[0].scores)(*view)
    assert np.flatnonzero(scores.max(axis=1) > 1e-6).tolist() == expected


def test_classes_that_are_pooled_in_groups_keep_their_own_fits():
    sizes = {"vit.width": 4, "vit.depth": 1, "vit.heads": 1, "vit.hidden": 4, "hidden": (4,)}
    blueprint = blueprint_for(changed(load_config("dinov2"), {f"model.{key}": sizes[key] for key in sizes}), 70)
    weights = {name: np.zeros(shape, np.float32) for name, shape in blueprint.shapes.items()}
    maps = np.zeros((10, 10, 70), np.float32)
    maps[1:5, 1:5] = np.linspace(0, 1, 70)

    fits = jax.jit(lambda maps, boxes: blueprint.bind(weights)._fits(maps, boxes))(maps, BOXES[[0, 2]])
    np.testing.assert_allclose(fits, [np.linspace(0, 1, 70), np.zeros(70)], atol=1e-4)
