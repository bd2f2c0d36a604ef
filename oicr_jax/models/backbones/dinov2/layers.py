"""DINOv2's vision transformer (Oquab et al., 2023), with or without registers, on a padded row of patches."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

Attention = Callable[[Array, Array, int], Array]
_HEADROOM = 40  # float32 holds exp(-87) to exp(88), so logits may now exceed their mean by 128


class Sizes(NamedTuple):
    width: int
    depth: int
    heads: int
    hidden: int  # of the MLP
    gated: bool  # the giant model's SwiGLU in place of GELU
    registers: int
    patch: int
    positions: int  # the side of the learnt grid of position embeddings
    antialias: bool  # whether that grid is resized with antialiasing
    epsilon: float


class Block(nnx.Module):
    def __init__(self, sizes: Sizes, rngs: nnx.Rngs) -> None:
        self.heads, self.gated, width = sizes.heads, sizes.gated, sizes.width
        self.norm1, self.norm2 = _layer_norm(sizes, rngs), _layer_norm(sizes, rngs)
        self.qkv = nnx.Linear(width, 3 * width, rngs=rngs)
        self.out = nnx.Linear(width, width, rngs=rngs)
        self.fc1 = nnx.Linear(width, sizes.hidden * (2 if sizes.gated else 1), rngs=rngs)
        self.fc2 = nnx.Linear(sizes.hidden, width, rngs=rngs)
        self.gain1, self.gain2 = nnx.Param(jnp.ones(width)), nnx.Param(jnp.ones(width))

    def __call__(self, x: Float[Array, "N D"], valid: Bool[Array, "N"], attend: Attention) -> Float[Array, "N D"]:
        x += self.gain1 * self.out(attend(self.qkv(self.norm1(x)), valid, self.heads))
        y = self.fc1(self.norm2(x))
        if self.gated:
            gate, y = jnp.split(y, 2, axis=1)
            y *= jax.nn.silu(gate)
        else:
            y *= (1 + jax.lax.erf(y * 0.5**0.5)) / 2  # the exact GELU; jax.nn's goes through the slower erfc
        return x + self.gain2 * self.fc2(y)


class Transformer(nnx.Module):
    def __init__(self, sizes: Sizes, rngs: nnx.Rngs) -> None:
        self.stride = sizes.patch
        self.embed = nnx.Linear(sizes.patch**2 * 3, sizes.width, rngs=rngs)
        self.positions = nnx.Param(jnp.zeros((sizes.positions, sizes.positions, sizes.width)))
        self.leading = nnx.Param(jnp.zeros((1 + sizes.registers, sizes.width)))  # the class token, then registers
        self.blocks = _stacked_blocks(sizes, rngs.params())
        self.norm = _layer_norm(sizes, rngs)

    def __call__(
        self, patches: Float[Array, "P F"], positions: Float[Array, "P D"], count: Int[Array, ""], attend: Attention
    ) -> Float[Array, "P D"]:
        """The tokens of the first `count` patches. The others are padding, which no token attends to."""
        leading, (block, layers) = self.leading[...], nnx.split(self.blocks)
        x = jnp.concatenate([leading, self.embed(patches) + positions])
        valid = jnp.arange(len(x)) < len(leading) + count
        x, _ = jax.lax.scan(lambda x, layer: (nnx.merge(block, layer)(x, valid, attend), None), x, layers)
        return self.norm(x[len(leading) :])


def attention(qkv: Float[Array, "N 3D"], valid: Bool[Array, "N"], heads: int) -> Float[Array, "N D"]:
    q, k, v = qkv.reshape(len(qkv), 3, heads, -1).swapaxes(0, 1)
    return jax.nn.dot_product_attention(q, k, v, mask=valid[None, None]).reshape(len(qkv), -1)


def quick_attention(qkv: Float[Array, "N 3D"], valid: Bool[Array, "N"], heads: int) -> Float[Array, "N D"]:
    """The same for a CPU, where each pass over the N x N logits counts. It gives NaN if a logit overflows.

    Centred keys leave a softmax as it is, and make each row's mean logit 0. So its sum cannot vanish, and the row's
    maximum need not be found. Padding is masked in the values rather than in the logits.
    """
    mask, parts, attended = valid.astype(qkv.dtype), jnp.split(qkv, 3 * heads, axis=1), []
    for head in range(heads):  # one at a time, as its logits then stay in the processor's cache
        q, k, v = parts[head::heads]
        k = (k - mask @ k / mask.sum()) * mask[:, None] * k.shape[1] ** -0.5
        weights = jnp.exp(q @ k.T - _HEADROOM)
        total = (weights @ mask)[:, None]
        attended.append(weights @ (v * mask[:, None]) / jnp.where(jnp.isfinite(total), total, jnp.nan))
    return jnp.concatenate(attended, axis=1)


@partial(jax.jit, static_argnums=0)  # so that it is traced once, however many networks hold it
def _stacked_blocks(sizes: Sizes, key: Array) -> Block:
    """One module whose weights have a row for each layer, so that a block compiles once."""
    return jax.vmap(lambda key: Block(sizes, nnx.Rngs(key)))(jax.random.split(key, sizes.depth))


def _layer_norm(sizes: Sizes, rngs: nnx.Rngs) -> nnx.LayerNorm:
    return nnx.LayerNorm(sizes.width, epsilon=sizes.epsilon, use_fast_variance=False, rngs=rngs)
