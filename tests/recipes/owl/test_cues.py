"""What `--boxes` teach beyond their own photos."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from oicr_jax.evaluation.metrics import overlaps
from oicr_jax.method.seeds import Seeds
from oicr_jax.recipes.owl.cues import CueLayer, Neighbours
from oicr_jax.recipes.owl.midn import Streams
from tests.helpers import random_boxes

# Far apart: two small boxes, and two large ones that the MIDN prefers.
BOXES = jnp.array([[0, 0, 99, 99], [200, 0, 299, 99], [0, 500, 399, 899], [500, 500, 899, 899]], float)
STREAMS = Streams(np.float32([[0.3], [0.3], [0.4], [0.4]]), np.ones((4, 1), np.float32), np.ones(1, np.float32))


def drawn(rows, scores=1.0):
    count = len(rows)
    return Seeds(BOXES[np.array(rows)], np.zeros(count, int), np.float32(scores) * np.ones(count), np.ones(count, bool))


def test_neighbours_are_those_of_a_plain_loop():
    rng = np.random.default_rng(0)
    boxes = random_boxes(rng, 60) + rng.uniform(0, 0.1, (60, 1))  # so that no overlap is exactly at a limit
    scores = rng.random((60, 3), np.float32)
    iou, of_own, of_other = overlaps(boxes, boxes)

    expected = np.zeros((3, 60))
    for own, other in np.argwhere(~np.eye(60, dtype=bool)):
        is_apart = iou[own, other] < 0.5
        kinds = [iou[own, other] > 0.6, is_apart and of_other[own, other] > 0.8, is_apart and of_own[own, other] > 0.8]
        expected[:, own] = np.maximum(expected[:, own], np.array(kinds) * scores[other].max() / scores.max())

    assert expected.any(axis=1).all()
    np.testing.assert_allclose(jax.jit(Neighbours.of)(scores, boxes), expected, atol=1e-5)


@pytest.mark.parametrize(("boxed_photos", "learns"), [(30, True), (0.01, False)])
def test_cues_learn_that_the_small_boxes_are_right_if_there_are_photos_enough(boxed_photos, learns):
    layer = CueLayer(share=1)
    assert np.argmax(layer.blended(layer(STREAMS, BOXES), STREAMS)) == 2
    graph, start = nnx.split(layer)
    adam = optax.adam(0.01)

    def loss(state):
        layer = nnx.merge(graph, state)
        layer.boxed_photos = nnx.Param(np.float32(boxed_photos))
        return layer.loss(layer(STREAMS, BOXES), STREAMS.scores, BOXES, drawn([0]))

    def step(_, both):
        changes, moments = adam.update(jax.grad(loss)(both[0]), both[1])
        return optax.apply_updates(both[0], changes), moments

    layer = nnx.merge(graph, jax.lax.fori_loop(0, 200, step, (start, adam.init(start)))[0])
    scores = layer.blended(layer(STREAMS, BOXES), STREAMS)[:, 0]
    assert (scores[1] > scores[3]) == learns


def test_cues_learn_nothing_from_a_difficult_object_or_a_pair_with_no_merit():
    layer = CueLayer(share=1)
    merits = jnp.array([[1], [1], [1], [0]], float)
    gradient = jax.jit(jax.grad(layer.loss))(jnp.zeros((4, 1), np.float32), merits, BOXES, drawn([0, 1], [1, 0.1]))
    assert np.sign(gradient[:, 0]).tolist() == [-1, 0, 1, 0]
