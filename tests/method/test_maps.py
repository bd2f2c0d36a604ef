"""The DINOv2 recipe's maths against loops. Ours gets padding full of NaN; the loops get none."""

import jax
import numpy as np
import pytest

from oicr_jax.config import load_config
from oicr_jax.method import maps
from oicr_jax.method.objective import Classifier, Outputs
from oicr_jax.method.seeds import Seeds
from oicr_jax.recipes.patches.objective import box_losses
from tests.helpers import padded, random_boxes
from tests.reference import maps as slow

ROWS = 160
TAGS = [np.array(tags, bool) for tags in ([1, 0, 1], [0, 1, 0], [0, 0, 0])]
cases = pytest.mark.parametrize(("count", "tags"), [*zip((150, 51, 7), TAGS, strict=True)])


def draw(count, *widths):
    rng = np.random.default_rng(count)
    return np.arange(ROWS) < count, *(rng.normal(size=(count, width)).astype(np.float32) for width in widths)


@cases
def test_tag_loss(count, tags):
    (valid, logits), border = draw(count, 4), np.arange(count) % 5 == 0
    loss, gradient = jax.jit(jax.value_and_grad(maps.tag_loss))(
        padded(logits, ROWS), tags, valid, padded(border, ROWS, 0)
    )
    assert loss == pytest.approx(slow.tag_loss(logits, tags, border), rel=1e-5)
    assert np.isfinite(gradient).all() and not gradient[count:].any()


@cases
def test_smoothing_and_directions(count, tags):
    valid, logits, features = draw(count, 3, 5)
    values, border = slow.softmax(logits), np.arange(count) % 3 == 0
    found = jax.jit(maps.smoothed)(padded(values, ROWS), padded(features, ROWS), valid)
    np.testing.assert_allclose(found, padded(slow.smoothed(values, features), ROWS, 0), atol=1e-5)
    found = jax.jit(maps.object_directions)(padded(values, ROWS, 0), padded(features, ROWS, 9), padded(border, ROWS, 0))
    np.testing.assert_allclose(found, slow.object_directions(values, features, border), atol=1e-5)


@cases
def test_widening_and_the_patch_loss(count, tags):
    valid, first, wholes, logits = draw(count, 3, 3, 4)
    first = slow.softmax(first)
    claims = jax.jit(maps.widened)(padded(first, ROWS, 0), padded(wholes, ROWS, 0), tags)
    np.testing.assert_allclose(claims[:count], expected := slow.widened(first, wholes, tags), atol=1e-5)
    loss = jax.jit(lambda x: maps.patch_loss(x, maps.patch_weights(claims, valid)))(padded(logits, ROWS))
    assert loss == pytest.approx(slow.patch_loss(logits, expected), rel=1e-5)


def test_the_fit_is_best_on_the_object():
    values = np.zeros((8, 8, 1))
    values[2:6, 2:6] = 1
    pooled = [
        slow.area_pool(values, np.array(box), 1, 1) for box in ([2, 2, 5, 5], [2, 2, 3, 5], [0, 0, 7, 7], [0, 2, 1, 5])
    ]
    inside, around = (np.array(part) for part in zip(*pooled, strict=True))
    np.testing.assert_allclose(maps.box_fit(inside, around)[:, 0], [1, 0.75, 0.25, 0])


@cases
def test_each_box_head_learns_from_the_one_before(count, tags):
    valid, *outputs = draw(count, 3, 4, 4, 4, 4, 4, 4)
    rng, scores, heads = np.random.default_rng(1), np.abs(outputs[0]), [*zip(outputs[1:4], outputs[4:], strict=True)]
    boxes, labels = random_boxes(rng, count), np.flatnonzero(tags).repeat(2)
    first = [*zip(boxes[: len(labels)] + 1, labels, strict=True)]
    seeds = Seeds(padded(boxes[: len(labels)] + 1, 5, 0), padded(labels, 5, 0), np.ones(5), np.arange(5) < len(labels))

    def terms(heads):
        named = [Classifier(f"h{k}", x, d[:, None].repeat(3, axis=1)) for k, (x, d) in enumerate(heads)]
        method = load_config("dinov2").method
        found = box_losses(
            Outputs(padded(scores, ROWS), named), padded(boxes, ROWS), tags, valid, method, None, jax.device_put(seeds)
        )
        return sum(found.values()), found

    gradients, found = jax.jit(jax.grad(terms, has_aux=True))(jax.tree.map(lambda x: padded(x, ROWS), heads))
    assert all(np.isfinite(x[:count]).all() for x in jax.tree.leaves(gradients))
    taught = first
    for k, head in enumerate(heads):
        ours = [found[f"loss_h{k}{part}"] for part in ("", "_far", "_boxes")]
        np.testing.assert_allclose(ours, slow.head_losses(*head, boxes, tags, taught), rtol=1e-4)
        taught = slow.next_seeds(*head, boxes, tags, scores, first)
