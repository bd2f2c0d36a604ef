"""Superpixel means and merging against PyTorch and a slow loop."""

import itertools

import cv2
import jax
import numpy as np
import pytest
import torch

from oicr_jax.data.photos import resize
from oicr_jax.ops.boxes import box_iou
from oicr_jax.recipes.patches.candidates import MOST, candidate_boxes, superpixel_means
from oicr_jax.recipes.patches.superpixels import find_regions, find_superpixels, in_view_pixels, touching
from tests.helpers import blotches

candidates = jax.jit(candidate_boxes, static_argnums=4)


def scene(seed, extent=(6, 9), width=3):
    """A grid whose padding must not matter, and its superpixels."""
    grid = np.full((max(extent), max(extent), width), 1e4, np.float32)
    grid[: extent[0], : extent[1]] = np.random.default_rng(seed).normal(size=(*extent, width))
    return grid, np.array(extent), find_superpixels(blotches(seed), extent)


def slow_means(grid, extent, superpixels):
    values = torch.tensor(grid[: extent[0], : extent[1]]).permute(2, 0, 1)[None]
    fine = torch.nn.functional.interpolate(values, scale_factor=7, mode="bilinear")[0].permute(1, 2, 0).numpy()
    inside = superpixels[: len(fine), : fine.shape[1]]
    return np.array([fine[inside == n].mean(axis=0) for n in range(inside.max() + 1)])


def ward(distance, m, n, area):
    return distance * m * n / (m + n) * (area / (m + n)) ** 0.5


def slow_boxes(means, superpixels, cost=ward):
    masks = {n: superpixels == n for n in range(len(means))}
    features = dict(enumerate(means.astype(float)))

    def box(mask):
        ys, xs = np.nonzero(mask)
        return xs.min(), ys.min(), xs.max(), ys.max()

    def touch(a, b):
        return (a[1:] & b[:-1]).any() or (a[:, 1:] & b[:, :-1]).any()

    boxes = {*map(box, masks.values())}
    while len(masks) > 1:
        costs = {n: {} for n in masks}
        for a, b in itertools.combinations(masks, 2):
            if touch(masks[a], masks[b]) or touch(masks[b], masks[a]):
                (x1, y1, x2, y2), m, n = box(masks[a] | masks[b]), masks[a].sum(), masks[b].sum()
                distance = ((features[a] - features[b]) ** 2).sum()
                costs[a][b] = costs[b][a] = cost(distance, m, n, (x2 - x1 + 1) * (y2 - y1 + 1))
                boxes.add((x1, y1, x2, y2))
        wish = {n: min(own, key=own.get) for n, own in costs.items()}
        for a, b in wish.items():
            if a < b and wish[b] == a:
                features[a] = np.average([features[a], features[b]], axis=0, weights=[masks[a].sum(), masks[b].sum()])
                masks[a] |= masks.pop(b)
    return {b for b in boxes if min(b[2] - b[0], b[3] - b[1]) >= 4}


@pytest.mark.parametrize("extent", [(6, 9), (9, 1)])
def test_means_are_those_of_the_enlarged_grid(extent):
    inputs = scene(0, extent)
    expected = slow_means(*inputs)
    np.testing.assert_allclose(jax.jit(superpixel_means)(*inputs)[: len(expected)], expected, atol=1e-5)


@pytest.mark.parametrize(("seed", "by_colour"), [(0, False), (1, True), (2, True)])
def test_candidates_are_the_boxes_of_neighbours_as_they_merge(seed, by_colour):
    grid, extent, _ = scene(seed)
    superpixels, pairs, colours = find_regions(blotches(seed), tuple(extent))
    boxes, valid = jax.device_get(candidates(grid, extent, superpixels, pairs, 1024, colours if by_colour else None))
    means, expected = slow_means(grid / np.linalg.norm(grid, axis=2, keepdims=True), extent, superpixels), set()
    if by_colour:
        lab = cv2.cvtColor(resize(blotches(seed), 42, 63), cv2.COLOR_RGB2Lab) / 255 * [1, 3, 3]
        lab = np.array([lab[superpixels[:42] == n].mean(axis=0) for n in range(len(means))])
        expected = slow_boxes(lab, superpixels, lambda distance, m, n, area: distance**0.5 + area / (42 * 63))
        means = np.hstack([means, 2 * lab])
    expected, found = expected | slow_boxes(means, superpixels), {*map(tuple, boxes[valid])}
    kinds = [{tuple((int(x) + 3) // 6 for x in box) for box in group} for group in (found, expected)]
    assert len(found) > 50 and found <= expected and len(found) == len(kinds[0]) >= 0.97 * len(kinds[1])


def test_an_object_of_two_colours_gets_its_box():
    image, grid = np.full((126, 126, 3), 120, np.uint8), np.tile(np.float32([1, 0, 0]), (9, 9, 1))
    image[30:64, 20:75], image[64:100, 20:75], grid[2:7, 1:5] = (255, 0, 0), (0, 0, 255), (0, 1, 0)
    superpixels = find_superpixels(image, (9, 9))
    boxes, valid = jax.device_get(candidates(grid, np.array([9, 9]), superpixels, touching(superpixels), 512))
    assert box_iou(in_view_pixels(boxes[valid], 9, 14), np.array([[20, 30, 74, 99]])).max() > 0.85


@pytest.mark.parametrize(
    "image", [np.zeros((1, 1, 3), np.uint8), np.random.default_rng(0).integers(0, 256, (224, 224, 3), np.uint8)]
)
def test_blank_and_busy_photos_get_candidates(image):
    superpixels, pairs, colours = find_regions(image, (32, 32))
    assert superpixels.max() < MOST
    boxes, valid = candidates(np.zeros((32, 32, 3)), np.array([32, 32]), superpixels, pairs, 4096, colours)
    assert (np.asarray(box_iou(boxes[valid], np.array([[0, 0, 223, 223]]))) > 0.9).any()
