"""Whether a device computes what the CPU does. Each check gives the largest difference, relative to the values."""

from collections.abc import Sequence

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.config import changed
from oicr_jax.ops.roi_pool import roi_pool
from oicr_jax.training.doctor.trial import Load, stepping
from oicr_jax.training.recipe import Recipe

POOLING_TOLERANCE = 1e-4
STEP_TOLERANCE = 1e-2


def pooling_difference(device: jax.Device, cpu: jax.Device) -> float:
    """Of the maxima and their gradient. Boxes have every width, as a bin's edges hang on how a quotient rounds."""
    rng = np.random.default_rng(0)
    features = rng.integers(0, 50, (130, 250, 16)).astype(np.float32)  # with ties
    boxes = np.array([[0, 0, 8 * side, 8 * (side % 130)] for side in range(300)], np.float32)
    grad = rng.standard_normal((len(boxes), 7, 7, 16), np.float32)

    @jax.jit
    def pool(features: jax.Array, boxes: jax.Array, grad: jax.Array) -> tuple[jax.Array, ...]:
        pooled, backward = jax.vjp(lambda x: roi_pool(x, boxes), features)
        return pooled, *backward(grad)

    return _difference(*(jax.device_get(pool(*jax.device_put((features, boxes, grad), on))) for on in (device, cpu)))


def step_difference(
    recipe: Recipe, config: ConfigDict, classes: Sequence[str], device: jax.Device, cpu: jax.Device
) -> float:
    """Of the loss and the gradient's norm, for a narrow network with the config's heads and losses."""
    config = changed(config, {"model.width": min(config.model.width, 1 / 8), "model.dtype": "float32"})
    weights = recipe.blueprint(config, len(classes)).initial_weights(config.seed, {})

    def figures(on: jax.Device) -> list[np.ndarray]:
        with stepping(recipe, config, classes, weights, Load((96, 128), 64), [on]) as step:
            metrics = step()
        return [np.asarray(metrics[name]) for name in ("loss", "gradient_norm")]

    with jax.default_matmul_precision("highest"):  # a GPU's default, TF32, keeps three digits
        return _difference(figures(device), figures(cpu))


def _difference(found: Sequence[np.ndarray], expected: Sequence[np.ndarray]) -> float:
    return float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, expected, strict=True)]))
