"""A config's real input pipeline and step, on one made-up photo of a chosen size."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.config import changed
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.shapes import Size, round_up
from oicr_jax.method.seeds import Seeds
from oicr_jax.models.weights import Weights
from oicr_jax.training.loop import set_up
from oicr_jax.training.recipe import Recipe
from oicr_jax.training.step import Metrics

_SECONDS_OF_TIMING = 1.0


class Load(NamedTuple):
    """What decides a view's cost."""

    size: Size
    proposals: int
    rows: int = 0  # that the proposals are padded to

    def photo(self) -> np.ndarray:
        """Smooth blotches, in which Selective Search finds about as much as in a photo."""
        coarse = np.random.default_rng(0).integers(0, 256, (18, 24, 3), np.uint8)
        return cv2.resize(coarse, self.size[::-1], interpolation=cv2.INTER_CUBIC)

    def boxes(self) -> np.ndarray:
        corners = np.sort(np.random.default_rng(0).random((self.proposals, 2, 2)), axis=1)
        return (corners * (self.size[1] - 1, self.size[0] - 1)).reshape(-1, 4).astype(np.float32)

    def unscaled(self, config: ConfigDict) -> ConfigDict:
        """The config, with the one scale at which the photo keeps its size."""
        scale = {"scales": (max(self.size),), "scale_side": "longest", "max_side": max(self.size)}
        return changed(config, {f"{part}.{key}": value for part in ("train", "test") for key, value in scale.items()})


@contextlib.contextmanager
def stepping(
    recipe: Recipe,
    config: ConfigDict,
    classes: Sequence[str],
    weights: Weights,
    load: Load,
    devices: Sequence[jax.Device] = (),
) -> Iterator[Callable[[], Metrics]]:
    """Yields a function that takes a step and waits for it. Weights that the network does not have are left out."""
    config = load.unscaled(config)
    blueprint = recipe.blueprint(config, len(classes))
    source = recipe.source(config, blueprint, weights)
    boxes = load.boxes()
    seeds = Seeds._make((boxes[:1], np.zeros(1, np.int32), np.ones(1, np.float32), np.ones(1, bool)))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "photo.jpg")
        cv2.imwrite(str(path), load.photo())
        example = Example("trial", path, (0,), None, *load.size, f"trial {load.size}", boxes.view)
        source.load(example, boxes, source.frames(load.size, config.train)[0])  # once, not on every reading thread

        dataset = Dataset("trial", "all", tuple(classes), [example])
        trainer, batches = set_up(config, blueprint, dataset, source, [seeds], devices)
        batches.rows = [max(*batches.rows, round_up(load.rows, 32))]
        state = trainer.start({name: weights[name] for name in blueprint.shapes})
        with contextlib.closing(batches.stream(0, range(batches.slots), trainer.place)) as rounds:

            def step() -> Metrics:
                nonlocal state
                state, metrics = trainer.step(state, rounds, batches.rounds, 0)
                return jax.device_get(metrics)

            yield step


def timed(job: Callable[[], Any]) -> tuple[float, float]:
    """The seconds that `job` takes, and those that its first call takes on top, to compile."""
    began = time.perf_counter()
    job()
    warm = time.perf_counter()
    calls = 0
    while (elapsed := time.perf_counter() - warm) < _SECONDS_OF_TIMING or not calls:
        job()
        calls += 1
    return elapsed / calls, max(warm - began - elapsed / calls, 0)
