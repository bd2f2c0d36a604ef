"""The paper's network with its real weights, against timm and against tests/reference: vgg16_weights --data PATH ...

It takes the flags of `train`. It fails if a difference is too large.
"""

import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import timm
import torch
import torchvision
from ml_collections import ConfigDict

from benchmarks.workload import batches_of
from oicr_jax.base import console
from oicr_jax.cli.flags import parse
from oicr_jax.cli.settings import config_from
from oicr_jax.config import changed
from oicr_jax.data import prepare
from oicr_jax.data.batches import Sample
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes import blueprint_for, recipe_for
from oicr_jax.training.step import Trainer
from tests.models.conversions import our_weights
from tests.reference import networks, oicr

STEPS = 10
FEATURE_TOLERANCE = 1e-4
LOSS_TOLERANCE = 1e-3  # relative

_CHEAP = {"train.scales": (128,), "train.max_shapes": 1, "train.proposals_per_image": 32, "model.dropout": 0.0}
_LOSSES = ("loss_midn", "loss_refinement_1", "loss_refinement_2", "loss_refinement_3")
_POOL4 = 23  # the places of layers among timm's `features`
_CONV5 = (24, 26, 28)
_POOL5 = 30

jax.config.update("jax_default_matmul_precision", "highest")  # a GPU would round its factors to 11 bits


def timm_vgg16() -> Any:
    """As timm loads it, and then with the paper's stride of 8 (Section 4.1)."""
    model = timm.create_model("vgg16.tv_in1k", pretrained=True).eval()
    model.features[_POOL4] = model.features[_POOL5] = torch.nn.Identity()
    for place in _CONV5:
        model.features[place].dilation = model.features[place].padding = (2, 2)
    return model


def photo_and_boxes(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    image, (height, width), boxes, valid = (x[0] for x in sample.view)
    return image[:height, :width], boxes[valid]


@torch.no_grad()
def timm_features(model: Any, sample: Sample) -> list[np.ndarray]:
    photo, boxes = photo_and_boxes(sample)
    pixels = torchvision.transforms.functional.to_tensor(photo)
    pixels = torchvision.transforms.functional.normalize(pixels, model.default_cfg["mean"], model.default_cfg["std"])

    conv5 = model.forward_features(pixels[None])
    fc7 = model.pre_logits(torchvision.ops.roi_pool(conv5, [torch.tensor(boxes)], 7, 1 / 8))
    return [conv5[0].permute(1, 2, 0).numpy(), fc7.flatten(1).numpy()]


def feature_errors(blueprint: Blueprint, weights: Weights, model: Any, samples: list[Sample]) -> np.ndarray:
    """The largest differences in conv5_3 and in fc7."""

    @jax.jit
    def features(weights: Weights, image: Any, extent: Any, boxes: Any, valid: Any) -> tuple[Any, Any]:
        network = blueprint.bind(weights)
        conv5, _ = network.backbone(network.preprocess(image), extent)
        pooled = network.pool(image, extent, boxes, valid)
        return conv5, network.hidden(pooled.reshape(len(boxes), -1), valid, None)

    errors = []
    for sample in samples:
        their_conv5, their_fc7 = timm_features(model, sample)
        conv5, fc7 = jax.device_get(features(weights, *(x[0] for x in sample.view)))
        rows, columns, _ = their_conv5.shape
        errors.append(
            [abs(conv5[:rows, :columns] - their_conv5).max(), abs(fc7[sample.view.valid[0]] - their_fc7).max()]
        )
    return np.max(errors, axis=0)


def reference_network(model: Any, classes: int) -> Any:
    torch.manual_seed(0)
    network = networks.Oicr(classes=classes)
    network.features.load_state_dict(model.features.state_dict())
    for layer, theirs in zip(network.classifier[::3], (model.pre_logits.fc1, model.pre_logits.fc2), strict=True):
        layer.load_state_dict({"weight": theirs.weight.flatten(1), "bias": theirs.bias})
    return network


def reference_losses(network: Any, samples: list[Sample], rate: float) -> Iterator[np.ndarray]:
    velocities: dict[str, Any] = {}
    for step in range(STEPS):
        losses = []
        for sample in samples[2 * step : 2 * step + 2]:
            photo, boxes = photo_and_boxes(sample)
            midn, logits = network(networks.normalise(photo), torch.tensor(boxes))
            terms, _ = oicr.losses(midn, logits, boxes, sample.tags[0])
            (torch.stack(terms).sum() / 2).backward()
            losses.append([term.item() for term in terms])
        oicr.caffe_sgd(network, velocities, rate)
        yield np.mean(losses, axis=0)


def our_losses(blueprint: Blueprint, weights: Weights, samples: list[Sample], config: ConfigDict) -> Iterator[list]:
    trainer = Trainer(blueprint, config.method, config.train, jax.devices()[:1])
    state = trainer.start(weights)
    rounds = map(trainer.place, samples)
    for step in range(STEPS):
        state, metrics = trainer.step(state, rounds, 2, step)
        yield [float(metrics[name]) for name in _LOSSES]


def main() -> None:
    config = changed(config_from(parse(["train", "--config=voc07_vgg16", *sys.argv[1:]])), _CHEAP)
    dataset = prepare.prepare(prepare.read_parts(config.data, config.data.train_split), config.proposals)
    batches = batches_of(dataset, config)
    samples = [batches.round(number, [0]) for number in range(2 * STEPS)]

    # The pretrained weights reach the two sides by separate ways. Only the heads' first weights are copied.
    model = timm_vgg16()
    network = reference_network(model, len(dataset.classes))
    pretrained = recipe_for(config).pretrained(config, dataset.classes)
    heads = {name: x for name, x in our_weights(network).items() if name.startswith("heads/")}
    weights = heads | pretrained.weights
    blueprint = blueprint_for(changed(config, pretrained.settings), len(dataset.classes))

    conv5_error, fc7_error = feature_errors(blueprint, weights, model, samples)
    console.say(f"The largest difference from timm is {conv5_error:.1e} in conv5_3, and {fc7_error:.1e} in fc7.")

    ours = np.array([*our_losses(blueprint, weights, samples, config)])
    theirs = np.array([*reference_losses(network, samples, config.train.learning_rate)])
    errors = abs(ours / theirs - 1).max(axis=1)
    rows = [[str(step + 1), *(f"{x:.5f}" for x in ours[step]), f"{errors[step]:.1e}"] for step in range(STEPS)]
    console.table(["step", *_LOSSES, "relative difference"], rows)

    if not (max(conv5_error, fc7_error) < FEATURE_TOLERANCE and errors.max() < LOSS_TOLERANCE):
        sys.exit("The two sides disagree.")


if __name__ == "__main__":
    main()
