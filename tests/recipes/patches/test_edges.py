"""Sharp maps, tightened boxes and seeds, against PyTorch, SciPy and cases that can be worked out by hand."""

import jax
import numpy as np
import pytest
import scipy.ndimage
import torch

from oicr_jax.recipes.patches.edges import SharpMaps, tightened
from oicr_jax.recipes.patches.seeds import region_boxes
from tests.recipes.patches.test_superpixels import scene
from tests.reference import maps as slow


def test_a_sharp_map_blends_the_enlarged_map_with_its_superpixels_means():
    grid, extent, superpixels = scene(1)
    y, x = (np.indices(superpixels.shape) + 0.5) / 7
    found = jax.jit(lambda *inputs: SharpMaps.of(*inputs, 0.25).at(2, y, x))(grid, extent, superpixels)
    fine = torch.nn.functional.interpolate(torch.tensor(grid[None, None, :6, :, 2]), scale_factor=7, mode="bilinear")
    fine, inside = fine[0, 0].numpy(), superpixels[:42]
    np.testing.assert_allclose(found[:42], 0.75 * fine + 0.25 * scipy.ndimage.mean(fine, inside, inside), atol=1e-4)
    assert not found[42:].any()


@pytest.mark.parametrize(
    ("box", "pull", "lead", "expected", "share"),
    [
        ((1.6, 3.4, 7.5, 5.6), 1.0, 0.0, (2, 3.1, 7, 5.9), 2.8 / 3),
        ((1, 2, 8, 7), 0.5, 1.0, (1.5, 2.5, 7.5, 6.5), 1),
        ((2, 3, 5, 6), 1.0, 0.0, (2, 3, 5, 6), 3 / 3.6),  # a part: the object runs on past the margin
        ((2, 3, 5, 6), 1.0, 1.0, (2, 3, 5.45, 6), 3.45 / 3.6),
    ],
)
def test_a_box_moves_to_its_objects_edges(box, pull, lead, expected, share):
    maps, superpixels = np.zeros((9, 9, 2), np.float32), np.zeros((63, 63), np.int16)
    maps[3:6, 2:7, 1], superpixels[21:42, 14:49], maps[:, :, 0] = 0.3, 1, 1
    sharp = SharpMaps.of(maps, np.array([9, 9]), superpixels, 0.5)
    boxes, shares = jax.jit(tightened)(np.float32([box]), np.array([1]), sharp, 0.55, pull, np.float32([lead]))
    np.testing.assert_allclose(boxes[0], expected, atol=0.12)
    assert shares[0] == pytest.approx(share, abs=0.03)

    empty = SharpMaps.of(0 * maps, np.array([9, 9]), superpixels, 0.5)
    boxes, shares = jax.jit(tightened)(np.float32([box]), np.array([1]), empty, 0.55, pull, np.float32([lead]))
    assert boxes[0].tolist() == pytest.approx(box) and shares[0] == 0


def test_seeds_are_the_strong_regions():
    counts = set()
    for seed in range(20):
        values = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).random((40, 56)) ** 40, 2.5)
        np.testing.assert_array_equal(boxes := region_boxes(values, 0.55, 16), slow.region_boxes(values, 0.55))
        counts.add(len(boxes))
    assert len(counts) > 2 and not len(region_boxes(np.zeros((9, 9)), 0.55, 16))
