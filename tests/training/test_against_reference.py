"""A narrow VGG16 on photos and their proposals, against the second implementation."""

import jax
import numpy as np
import pytest
import torch

from oicr_jax import pseudo_labels
from oicr_jax.recipes import blueprint_for
from oicr_jax.training.step import Trainer
from tests.helpers import batches_of, config_with
from tests.models.conversions import our_weights
from tests.reference import networks, oicr

pytestmark = pytest.mark.usefixtures("optimised")
STEPS, DROP = 10, 5


def narrow_config(**changes):
    train = {"scales": (96, 128), "drops": (DROP,), "max_shapes": 1, "proposals_per_image": 60}
    config = config_with(model={"width": 1 / 16, "dropout": 0.0}, train=train)
    config.update(changes)
    return config


@pytest.fixture(scope="module")
def reference(eight_examples):
    """The rounds, and what PyTorch makes of them in float64."""
    batches = batches_of(eight_examples, narrow_config(), devices=1)
    rounds = [batches.round(number, [0]) for number in range(2 * STEPS)]
    torch.manual_seed(0)
    network, velocities = networks.Oicr(divide=16).double(), {}
    result = {"rounds": rounds, "initial": our_weights(network), "losses": []}
    for step in range(STEPS):
        step_terms = 0
        for batch in rounds[2 * step : 2 * step + 2]:
            (image, (height, width), boxes, valid), tags = (x[0] for x in batch.view), batch.tags[0]
            midn, logits = network(
                networks.normalise(image[:height, :width]).double(), torch.tensor(boxes[valid]).double()
            )
            terms, taught = oicr.losses(midn, logits, boxes[valid], tags)
            (sum(terms) / 2).backward()
            step_terms += np.array([term.item() / 2 for term in terms])
            if "scores" not in result:
                result["scores"] = [x.detach().numpy() for x in (midn, *(y.softmax(1)[:, :-1] for y in logits))]
                result["taught"], result["gradients"] = taught, our_weights(network, gradients=True)
        result["losses"].append(step_terms)
        oicr.caffe_sgd(network, velocities, 0.001 if step < DROP else 0.0001)
    return result | {"final": our_weights(network)}


def trainer_for(config):
    return Trainer(blueprint_for(config, 20), config.method, config.train, jax.devices()[:1])


def assert_training_agrees(reference, trainer):
    state, rounds = trainer.start(reference["initial"]), map(trainer.place, reference["rounds"])
    for step, expected in enumerate(reference["losses"]):
        state, metrics = trainer.step(state, rounds, 2, step)
        found = [metrics["loss_midn"], *(metrics[f"loss_refinement_{k}"] for k in (1, 2, 3))]
        np.testing.assert_allclose(found, expected, rtol=2e-4)
    for name, weights in trainer.stored(state)[0].items():
        # The change is compared, as ten steps leave the weights themselves almost where they were.
        change, rounding = reference["final"][name] - reference["initial"][name], 1e-6 * np.abs(weights).max()
        np.testing.assert_allclose(
            weights - reference["initial"][name], change, atol=2e-3 * np.abs(change).max() + rounding, err_msg=name
        )


def test_scores_and_pseudo_labels(reference):
    sample, blueprint = (jax.tree.map(lambda x: x[0], reference["rounds"][0]), blueprint_for(narrow_config(), 20))
    view, count = sample.view, sample.view.valid.sum()

    @jax.jit
    def ours(weights):
        outputs = blueprint.bind(weights)(*view)
        scores = [outputs.midn, *(head.scores for head in outputs.classifiers)]
        return scores, [pseudo_labels(x, view.boxes, sample.tags, view.valid, distinct_seeds=True) for x in scores[:3]]

    scores, taught = ours(reference["initial"])
    for found, expected in zip(scores, reference["scores"], strict=True):
        np.testing.assert_allclose(found[:count], expected, rtol=1e-4)
    for (labels, weights), expected in zip(taught, reference["taught"], strict=True):
        np.testing.assert_array_equal(labels[:count], expected[0])
        np.testing.assert_allclose(weights[:count], expected[1], rtol=1e-4)


def test_every_gradient(reference):
    trainer = trainer_for(narrow_config())
    state = trainer.start(reference["initial"])
    sums, _ = trainer.accumulate(state.trainable, state.frozen, state.sums, trainer.place(reference["rounds"][0]))
    assert sums.keys() == reference["gradients"].keys()
    for name, expected in reference["gradients"].items():
        floor = 1e-7 if name == "heads/midn_detection/bias" else 1e-8  # its true gradient is 0, so all is rounding
        np.testing.assert_allclose(sums[name][0], expected, atol=1e-4 * np.abs(expected).max() + floor, err_msg=name)


def test_losses_and_weights_over_a_drop_in_the_rate(reference):
    assert_training_agrees(reference, trainer_for(narrow_config()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"method": {"iou_threshold": 0.4}},
        {"train": {"drops": (DROP + 1,)}},
        {"train": {"bias_rate_factor": 1.0}},
        {"train": {"weight_decay": 0.0}},
        {"train": {"torchvision_fc6_factor": 1.0}},
    ],
    ids=str,
)
def test_the_comparison_fails_for_another_recipe(reference, change):
    with pytest.raises(AssertionError):
        assert_training_agrees(reference, trainer_for(narrow_config(**change)))


@pytest.mark.slow
def test_the_comparison_fails_if_labels_pass_gradients(reference, monkeypatch):
    monkeypatch.setattr(jax.lax, "stop_gradient", lambda x: x)
    with pytest.raises(AssertionError):
        assert_training_agrees(reference, trainer_for(narrow_config()))
