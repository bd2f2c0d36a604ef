"""The layers between a box's pooled features and the heads."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from oicr_jax.ops.live_matmul import live_bernoulli, live_matmul


class HiddenLayers(nnx.Module):
    """fc6, fc7 and so on, each with a ReLU and dropout."""

    def __init__(self, inputs: int, sizes: Sequence[int], dropout: float, rngs: nnx.Rngs) -> None:
        self.names = tuple(f"fc{6 + i}" for i in range(len(sizes)))
        self.dropout = dropout
        for name, size in zip(self.names, sizes, strict=True):
            normal = nnx.initializers.normal(inputs**-0.5)
            setattr(self, name, nnx.Linear(inputs, size, kernel_init=normal, rngs=rngs))
            inputs = size

    def __call__(self, x: Float[Array, "R F"], valid: Bool[Array, "R"], dropout_key: Array | None) -> Array:
        live_rows = jnp.max(jnp.where(valid, jnp.arange(len(valid)) + 1, 0))
        for i, name in enumerate(self.names):
            layer = getattr(self, name)
            y = live_matmul(x, layer.kernel[...].astype(x.dtype), live_rows)
            y = jax.nn.relu(y + layer.bias[...])

            if dropout_key is not None and self.dropout:
                kept = live_bernoulli(jax.random.fold_in(dropout_key, i), 1 - self.dropout, y.shape, live_rows)
                y = jnp.where(kept, y / (1 - self.dropout), 0)
            x = y.astype(x.dtype)
        return x


def refinement_names(count: int) -> tuple[str, ...]:
    return tuple(f"refinement_{k + 1}" for k in range(count))
