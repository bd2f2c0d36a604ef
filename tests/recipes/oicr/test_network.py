import jax
import numpy as np
import pytest
import torch
import torchvision

from oicr_jax.models import backbones
from oicr_jax.recipes import blueprint_for
from tests.helpers import config_with, padded, random_boxes
from tests.models.conversions import our_weights
from tests.reference import networks


def assert_close(ours, theirs, tolerance=2e-5):
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(np.asarray(theirs)).max())


def pair(backbone, divide, **model):
    torch.manual_seed(0)
    theirs = networks.Oicr(backbone, divide).eval().requires_grad_(False)
    config = config_with(f"voc07_{backbone}", model={"width": 1 / divide, **model})
    return theirs, blueprint_for(config, 20), our_weights(theirs, backbone)


def test_the_reference_vgg16_is_torchvisions_without_pool4():
    with torch.device("meta"):
        official, ours = torchvision.models.vgg16().state_dict(), networks.Oicr().state_dict()
    assert all(ours[name].shape == x.shape for name, x in official.items() if "classifier.6" not in name)


@pytest.mark.parametrize(("backbone", "divide"), [("vgg16", 4), ("vgg_m", 8)])
def test_fc7_matches_pytorch_whatever_the_padding(backbone, divide):
    """At a quarter of its width, VGG16 takes both the direct and the Winograd path."""
    theirs, blueprint, weights = pair(backbone, divide)

    @jax.jit
    def fc7(weights, *view):
        network = blueprint.bind(weights)
        return network.hidden(network.pool(*view).reshape(16, -1), view[3], None)

    rng = np.random.default_rng(0)
    for height, width in [(96, 96), (61, 95), (78, 52), (67, 73)]:
        canvas, boxes = rng.integers(0, 256, (96, 96, 3), np.uint8), random_boxes(rng, 12, min(height, width))
        boxes[0] = 0, 0, width - 1, height - 1
        expected = theirs.fc7(networks.normalise(canvas[:height, :width]), torch.tensor(boxes))
        found = fc7(weights, canvas, np.array([height, width]), padded(boxes, 16), np.arange(16) < 12)
        assert_close(found[:12], expected)


@pytest.mark.parametrize(("depth", "end"), [(1, 4), (2, 7), (3, 9), (4, 11), (5, 13)])
def test_vgg_m_layer_by_layer(depth, end, monkeypatch):
    theirs, _, weights = pair("vgg_m", 8)
    monkeypatch.setitem(backbones.BACKBONES, "vgg_m", backbones.BACKBONES["vgg_m"][:depth])
    blueprint = blueprint_for(config_with("voc07_vgg_m", model={"width": 1 / 8}), 20)
    image = (100 * np.random.default_rng(0).normal(size=(62, 65, 3))).astype(np.float32)  # so that LRN matters
    found, extent = jax.jit(lambda w: blueprint.bind(w).backbone(image, np.array([62, 65])))(weights)
    expected = theirs.features[:end](torch.tensor(image).permute(2, 0, 1)[None])[0].permute(1, 2, 0)
    assert tuple(extent) == expected.shape[:2]
    assert_close(found, expected)


def test_max_pool_and_its_gradient_with_ties_and_odd_sides():
    rng = np.random.default_rng(0)
    x, grad = rng.integers(0, 3, (7, 9, 4)).astype(np.float32), rng.standard_normal((3, 4, 4), np.float32)
    theirs = torch.tensor(x, requires_grad=True)
    expected = torch.nn.functional.max_pool2d(theirs.permute(2, 0, 1).contiguous(), 2).permute(1, 2, 0)
    expected.backward(torch.tensor(grad))
    pooled, backward = jax.vjp(jax.jit(lambda x: backbones.vgg.layers._max_pool(x, 2)), x)
    np.testing.assert_equal(jax.device_get((pooled, *backward(grad))), (expected.detach().numpy(), theirs.grad.numpy()))


def test_dropout_drops_half_and_doubles_the_rest():
    blueprint = blueprint_for(config_with("demo", model={"hidden": (4000,), "dropout": 0.5}), 4)
    weights = {name: np.full(shape, name.endswith("bias"), np.float32) for name, shape in blueprint.shapes.items()}
    y = np.asarray(blueprint.bind(weights).hidden(np.zeros((5, 288), np.float32), np.ones(5, bool), jax.random.key(0)))
    assert set(np.unique(y)) == {0, 2} and y.mean() == pytest.approx(1, abs=0.03)
