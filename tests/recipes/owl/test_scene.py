"""What `--fast` reads beyond a box, against PyTorch and slow loops."""

import numpy as np
import torch
from flax import nnx

from oicr_jax.config import changed, load_config
from oicr_jax.recipes.owl import scene


def normal(*shapes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape).astype(np.float32) for shape in shapes]


def enlarged(grid, cells):
    planes = torch.tensor(grid).permute(2, 0, 1)[None]
    return torch.nn.functional.interpolate(planes, cells, mode="bicubic")[0].permute(1, 2, 0).numpy()


def test_without_an_early_grid_the_maps_are_a_layer_on_each_whitened_cell():
    embeddings, kernel, bias, weights = normal((9, 16), (16, 16), 16, (16, 3))
    layers = scene.Scene(load_config("owl").model, 2, nnx.Rngs(0))
    layers.maps.kernel[...] = weights

    expected = scene._MAP_GAIN * (embeddings @ kernel + bias) @ weights
    np.testing.assert_allclose(layers.map_logits(embeddings, kernel, bias), expected.reshape(3, 3, 3), atol=1e-3)


def test_with_an_early_grid_the_maps_are_the_sum_of_three_scales():
    embeddings, kernel, bias, early, *weights = normal((16, 16), (16, 16), 16, (2, 2, 5), (16, 12), (21, 3), (21, 3))
    model = changed(load_config("owl"), {"model.cells": 10}).model
    layers = scene.Scene(model, 2, nnx.Rngs(0), early=5)
    for layer, own in zip((layers.maps, layers.coarse_maps, layers.photo_maps), weights, strict=True):
        layer.kernel[...] = own

    cells = (embeddings @ kernel + bias).reshape(4, 4, 16)
    fine = np.zeros((8, 8, 3), np.float32)
    for y, x in np.ndindex(8, 8):
        fine[y, x] = cells[y // 2, x // 2] @ weights[0].reshape(16, 2, 2, 3)[:, y % 2, x % 2]

    coarse = np.zeros((2, 2, 21), np.float32)
    for y, x in np.ndindex(2, 2):
        coarse[y, x] = [*cells[2 * y : 2 * y + 2, 2 * x : 2 * x + 2].mean(axis=(0, 1)), *early[y, x]]

    expected = enlarged(fine, 10) + enlarged(coarse @ weights[1], 10) + coarse.mean(axis=(0, 1)) @ weights[2]
    logits = layers.map_logits(embeddings, kernel, bias, early)
    np.testing.assert_allclose(logits / scene._MAP_GAIN, expected, atol=1e-3)


def test_votes_are_squared_scores_weighed_by_likeness():
    looks, logits = normal((7, 3), (7, 4))
    scores = 1 / (1 + np.exp(-logits))

    expected = np.zeros((7, 4))
    for box, voter in np.ndindex(7, 7):
        cosine = looks[box] @ looks[voter] / np.linalg.norm(looks[box]) / np.linalg.norm(looks[voter])
        expected[box] += np.exp(scene._SHARPNESS * cosine) * scores[voter] ** 2
    expected /= expected.max(axis=1, keepdims=True)
    np.testing.assert_allclose(scene.lookalike_votes(scores, looks), expected, rtol=1e-4)


def test_a_clear_box_names_its_doubtful_lookalike_and_no_other():
    scores = np.float32([[0.9, 0], [0.2, 0.3], [0.2, 0.3]])
    looks = np.float32([[1, 0], [1, 0.1], [0, 1]])
    assert scene.lookalike_votes(scores, looks).argmax(axis=1).tolist() == [0, 0, 1]


def test_boxes_that_all_score_0_lose_nothing():
    votes = scene.lookalike_votes(np.zeros((3, 2), np.float32), np.zeros((3, 4), np.float32))
    np.testing.assert_array_equal(votes, 1)
