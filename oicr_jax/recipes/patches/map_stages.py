"""The stages before the box heads: two runs of the one loop that learn the patch maps."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Array
from ml_collections import ConfigDict

from oicr_jax.base.parallel import parallel_map
from oicr_jax.config import changed
from oicr_jax.data.example import Example
from oicr_jax.data.shapes import enclosing
from oicr_jax.data.views import Frame, Source, View
from oicr_jax.method.whitening import whitening
from oicr_jax.models.weights import Blueprint, Weights, prefixed
from oicr_jax.recipes.patches import networks
from oicr_jax.training.schedule import passes
from oicr_jax.training.stages import Run
from oicr_jax.training.thresholds import some_of_each_class

_PHOTOS_FOR_COMPONENTS = 400
_PHOTOS_FOR_DIRECTION = 100  # of each class
_DIRECTION_ROUNDS = 2  # a direction from an animal's head alone leaves its body near the cut
_MOST_STEPS_PER_PHOTO = 10  # a handful of photos is learnt by heart long before the fewest steps
_WARMUP_TENTHS = 3
_NO_BOXES = np.zeros((1, 4), np.float32)


def learn_first_maps(run: Run) -> Weights:
    return _learn(run, "first_maps", lambda blueprint: blueprint.initial_weights(run.config.seed, {}))


def learn_second_maps(run: Run, first_maps: Weights) -> Weights:
    """Gives the weights of both maps."""
    examples = run.dataset.examples
    train = run.config.train

    def begin(blueprint: Blueprint) -> Weights:
        weights = blueprint.initial_weights(run.config.seed, first_maps)
        weights |= _components(examples, run.source, train, len(weights["components/bias"]))
        for _ in range(_DIRECTION_ROUNDS):
            weights["directions"] = _directions(blueprint, weights, examples, run.source, train)
        return weights

    return _learn(run, "second_maps", begin)


def _learn(run: Run, name: str, begin: Callable[[Blueprint], Weights]) -> Weights:
    examples = [dataclasses.replace(example, proposals=_NO_BOXES.view) for example in run.dataset.examples]
    dataset = dataclasses.replace(run.dataset, examples=examples)
    config = stage_config(run.config, name, len(examples))
    blueprint = networks.blueprint(config.model, len(dataset.classes))
    return run.fit_earlier(name, config, blueprint, dataset, lambda: begin(blueprint))


def stage_config(config: ConfigDict, name: str, photos: int) -> ConfigDict:
    schedule = config.maps[name]
    steps = math.ceil(passes(schedule.epochs, config.train, photos) * photos / config.maps.batch_size)
    steps = max(steps, min(schedule.fewest_steps, _MOST_STEPS_PER_PHOTO * photos))
    settings = {
        "model.stage": name,
        "train.steps": steps,
        "train.warmup_steps": steps * _WARMUP_TENTHS // 10,
        "train.schedule": "cosine",
        "train.optimizer": "adamw",
        "train.flip": False,
        "train.batch_size": config.maps.batch_size,
        "train.learning_rate": schedule.learning_rate,
        "train.weight_decay": config.maps.weight_decay,
    }
    return changed(config, settings)


def _components(examples: Sequence[Example], source: Source, train: ConfigDict, count: int) -> Weights:
    some = examples[:: math.ceil(len(examples) / _PHOTOS_FOR_COMPONENTS)]
    grids = (view.inputs[: view.extent[0], : view.extent[1]] for view in _views(some, source, train))
    return prefixed("components", whitening(grids, count, total_variance=count))


def _directions(
    blueprint: Blueprint, weights: Weights, examples: Sequence[Example], source: Source, train: ConfigDict
) -> np.ndarray:
    """For each class, the unit sum of `object_directions` over photos with its tag."""

    @jax.jit
    def of_photo(weights: Weights, view: View, tags: Array) -> Array:
        return blueprint.bind(weights).object_directions(view.inputs, view.extent, tags)

    on_device = jax.device_put(weights)
    total = np.zeros_like(weights["directions"])
    some = some_of_each_class(examples, len(total), _PHOTOS_FOR_DIRECTION)
    for example, view in zip(some, _views(some, source, train), strict=True):
        tags = np.isin(np.arange(len(total)), example.tags)
        total[tags] += np.asarray(of_photo(on_device, view, tags))[tags]
    return total / np.maximum(np.linalg.norm(total, axis=1, keepdims=True), 1e-12)


def _views(examples: Sequence[Example], source: Source, train: ConfigDict) -> Iterator[View]:
    """Each photo's plain view at the first scale, all of one shape."""
    frames = [source.frames((example.height, example.width), train)[0] for example in examples]
    shape = enclosing(frame.size for frame in frames)

    def load(pair: tuple[Example, Frame]) -> View:
        example, frame = pair
        loaded = source.load(example, _NO_BOXES, frame)
        return source.view(loaded, frame, _NO_BOXES, np.arange(1), shape, 1)

    return parallel_map(load, zip(examples, frames, strict=True))
