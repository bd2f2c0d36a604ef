"""DINOv2's vision transformer (Oquab et al., 2023), with or without registers, on a padded row of patches."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from oicr_jax.models.backbones.attention import attention, batched_attention
from oicr_jax.models.backbones.precision import Dense
from oicr_jax.models.backbones.transformer import BlockSizes, layer_norm, run_blocks, stacked_blocks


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

    @property
    def blocks(self) -> BlockSizes:
        activation = "swiglu" if self.gated else "gelu"
        return BlockSizes(self.width, self.depth, self.heads, self.hidden, activation, self.epsilon, has_gains=True)


class Transformer(nnx.Module):
    def __init__(self, sizes: Sizes, rngs: nnx.Rngs) -> None:
        self.stride = sizes.patch
        self.embed = Dense(sizes.patch**2 * 3, sizes.width, rngs=rngs)
        self.positions = nnx.Param(jnp.zeros((sizes.positions, sizes.positions, sizes.width)))
        self.leading = nnx.Param(jnp.zeros((1 + sizes.registers, sizes.width)))  # the class token, then registers
        self.blocks = stacked_blocks(sizes.blocks, rngs.params())
        self.norm = layer_norm(sizes.blocks, rngs)

    def __call__(
        self, patches: Float[Array, "P F"], positions: Float[Array, "P D"], count: Int[Array, ""]
    ) -> Float[Array, "P D"]:
        """The tokens of the first `count` patches. The others are padding, which no token attends to."""
        x = self._tokens(patches, positions)
        leading = len(x) - len(patches)

        valid = jnp.arange(len(x)) < leading + count
        x = run_blocks(self.blocks, x, functools.partial(attention, valid=valid))
        return self.norm(x[leading:])

    def describe(
        self, patches: Float[Array, "K P F"], positions: Float[Array, "P D"], depth: int
    ) -> tuple[Float[Array, "K D"], Float[Array, "K P D"]]:
        """The class tokens of K small pictures, and their patches after `depth` blocks. They share each product."""
        x = jnp.stack([self._tokens(own, positions) for own in patches])
        count, tokens, width = x.shape

        def within_pictures(qkv: Array, heads: int, factors: np.dtype) -> Array:
            attend = functools.partial(batched_attention, heads=heads, factors=factors)
            return jax.vmap(attend)(qkv.reshape(count, tokens, -1)).reshape(-1, width)

        outputs = run_blocks(self.blocks, x.reshape(-1, width), within_pictures, keep_all=True).reshape(-1, *x.shape)
        return self.norm(outputs[-1, :, 0]), self.norm(outputs[depth - 1, :, -len(positions) :])

    def _tokens(self, patches: Float[Array, "P F"], positions: Float[Array, "P D"]) -> Float[Array, "T D"]:
        return jnp.concatenate([self.leading[...], self.embed(patches) + positions])
