"""The arrays that both sides start from."""

import numpy as np

from benchmarks.workload import Workload
from oicr_jax.data.views import Frame
from oicr_jax.models.weights import Weights
from oicr_jax.recipes import blueprint_for


def pooling_inputs(workload: Workload, scale: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, the first image's with 2,000 boxes or more, and a gradient."""
    examples = workload.dataset().examples
    example = next((e for e in examples if len(e.proposals()) >= 2000), examples[0])
    rng, frame = (
        np.random.default_rng(0),
        Frame.of((example.height, example.width), scale, False, workload.config().train),
    )
    boxes = frame.to_view(np.resize(rng.permutation(example.proposals()), (2000, 4)))
    features = np.maximum(rng.standard_normal((frame.size[0] // 8, frame.size[1] // 8, 512), np.float32), 0)
    return features, boxes, rng.standard_normal((2000, 7, 7, 512), np.float32)


def random_weights(workload: Workload, classes: int) -> Weights:
    rng, shapes = np.random.default_rng(0), blueprint_for(workload.config(), classes).shapes
    return {
        name: rng.standard_normal(shape, np.float32) * np.float32(np.prod(shape[:-1]) ** -0.5 * (len(shape) > 1))
        for name, shape in shapes.items()
    }
