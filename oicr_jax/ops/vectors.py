"""Feature vectors."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_TINY = 1e-12


def unit(features: Float[Array, "... D"]) -> Float[Array, "... D"]:
    """Scales each to a length of 1. A vector of zeros stays as it is."""
    return features * jax.lax.rsqrt(jnp.square(features).sum(axis=-1, keepdims=True) + _TINY)
