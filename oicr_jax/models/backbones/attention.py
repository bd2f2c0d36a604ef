"""Self-attention over one row of tokens. `qkv` holds each token's queries, keys and values, head after head."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from oicr_jax.models.backbones.precision import product

Attention = Callable[[Array, int, np.dtype], Array]  # from `qkv`, the number of heads and the factors' type

# float32 holds exp(-87) to exp(88). A row of logits whose mean is 0 is lowered by the first of these before exp, or
# by as much more as keeps it under the second, which leaves room for the sum over the row.
_LEAST_SHIFT = 40
_LARGEST_EXPONENT = 70


def attention(
    qkv: Float[Array, "N 3D"], heads: int, factors: np.dtype, valid: Bool[Array, "N"] | None = None
) -> Float[Array, "N D"]:
    """Each token attends to all that are `valid`, in the way that is fastest on the device."""
    on_cpu = functools.partial(attention_by_head, heads=heads, valid=valid)
    elsewhere = functools.partial(batched_attention, heads=heads, factors=factors, valid=valid)
    return jax.lax.platform_dependent(qkv, cpu=on_cpu, default=elsewhere)


def batched_attention(
    qkv: Float[Array, "N 3D"],
    heads: int,
    factors: np.dtype,
    valid: Bool[Array, "N"] | None = None,
    is_causal: bool = False,
) -> Float[Array, "N D"]:
    """All heads at once. With `is_causal`, a token attends only to itself and those before it."""
    queries, keys, values = qkv.reshape(len(qkv), 3, heads, -1).transpose(1, 2, 0, 3)
    logits = product(queries * keys.shape[-1] ** -0.5, keys.swapaxes(1, 2), factors)

    if valid is not None:
        logits = jnp.where(valid, logits, -jnp.inf)
    if is_causal:
        logits = jnp.where(np.tri(len(qkv), dtype=bool), logits, -jnp.inf)

    attended = product(jax.nn.softmax(logits), values, factors)
    return attended.swapaxes(0, 1).reshape(len(qkv), -1)


def attention_by_head(
    qkv: Float[Array, "N 3D"], heads: int, valid: Bool[Array, "N"] | None = None
) -> Float[Array, "N D"]:
    """One head at a time, as its N x N logits then stay in a CPU's cache. Each pass over them counts.
    It is all float32: products this narrow are no faster in bfloat16.

    Centred keys leave a softmax as it is and make each row's mean logit 0. Padding then needs no mask in the logits:
    it gets the logit 0, which is never above the row's maximum, and it is masked in the values.
    """
    mask = jnp.ones(len(qkv), qkv.dtype) if valid is None else valid.astype(qkv.dtype)
    parts = jnp.split(qkv, 3 * heads, axis=1)

    attended = []
    for head in range(heads):
        queries, keys, values = parts[head::heads]
        keys = (keys - mask @ keys / mask.sum()) * mask[:, None] * keys.shape[1] ** -0.5
        logits = queries @ keys.T

        shift = jnp.maximum(logits.max(axis=1, keepdims=True) - _LARGEST_EXPONENT, _LEAST_SHIFT)
        weights = jnp.exp(logits - shift)
        total = (weights @ mask)[:, None]
        attended.append(weights @ (values * mask[:, None]) / total)
    return jnp.concatenate(attended, axis=1)
