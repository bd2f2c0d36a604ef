"""With torchvision's weights, fc6 learns as it would from a larger input. With any others, nothing changes."""

import numpy as np
import pytest
import torch

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten, from_stored
from oicr_jax.data.example import Dataset
from oicr_jax.evaluation.paper import paper_figures
from oicr_jax.recipes import blueprint_for
from oicr_jax.training.optimizer import optimizer
from tests.helpers import config_with

FC6 = "hidden/fc6/kernel"
RATE = 0.001
DECAY = 5.0  # large enough to show within a few steps


def our_kernel(config, kernel, inputs):
    """After a step on each input, with half the squared output as the loss."""
    config.train.weight_decay = DECAY
    sgd = optimizer(config.train, RATE, blueprint_for(config, 20))
    state = sgd.init({FC6: kernel})
    for x in inputs:
        changes, state = sgd.update({FC6: x.T @ x @ kernel}, state, {FC6: kernel})
        kernel = kernel + changes[FC6]
    return kernel


def rescaled_kernel(scale, kernel, inputs):
    """The same by plain SGD, for an input that is `scale` times as large and a kernel that undoes that."""
    theirs = torch.tensor(kernel / scale, requires_grad=True)
    sgd = torch.optim.SGD([theirs], lr=RATE, momentum=0.9, weight_decay=DECAY)
    for x in inputs:
        sgd.zero_grad()
        ((torch.tensor(scale * x) @ theirs).square().sum() / 2).backward()
        sgd.step()
    return scale * theirs.detach().numpy()


@pytest.mark.parametrize(
    ("model", "scale"),
    [
        ({}, 5),
        ({"weights": "vgg16-397923af.pth"}, 5),
        ({"weights": "VGG16.v2.caffemodel", "preprocessing": "caffe"}, 1),
        ({"weights": "none"}, 1),
        ({"pooling": "context"}, 1),
    ],
    ids=str,
)
def test_fc6_learns_as_if_its_input_were_larger(model, scale):
    rng = np.random.default_rng(0)
    kernel = rng.standard_normal((4, 3), np.float32)
    inputs = rng.standard_normal((5, 2, 4), np.float32)

    ours = our_kernel(config_with(model=model), kernel, inputs)
    np.testing.assert_allclose(ours, rescaled_kernel(scale, kernel, inputs), atol=1e-5)


def test_a_run_stored_without_the_factor_goes_on_without_it_and_is_still_the_papers():
    stored = flatten(config_with())
    del stored["train.torchvision_fc6_factor"]
    run = Checkpoint(70_000, from_stored(stored), (), {})

    assert run.config.train.torchvision_fc6_factor == 1
    assert paper_figures([run], Dataset("VOC2007", "test", (), [None] * 4952))["AP"]["mean"] == pytest.approx(0.412)
