"""The transformer block that DINOv2 and both of OWL-ViT's towers are made of."""

import functools
from typing import NamedTuple

import cv2
import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float
from PIL import Image

from oicr_jax.models.backbones.attention import Attention
from oicr_jax.models.backbones.precision import Dense


def gelu(x: Array) -> Array:
    """The exact GELU. That of `jax.nn` goes through the slower erfc."""
    return x * ((1 + jax.lax.erf(x * 0.5**0.5)) / 2)


def quick_gelu(x: Array) -> Array:
    return x * jax.nn.sigmoid(1.702 * x)


def swiglu(x: Array) -> Array:
    gate, value = jnp.split(x, 2, axis=-1)
    return value * jax.nn.silu(gate)


ACTIVATIONS = {"gelu": gelu, "quick_gelu": quick_gelu, "swiglu": swiglu}


class BlockSizes(NamedTuple):
    width: int
    depth: int  # the number of blocks
    heads: int
    hidden: int  # of the MLP
    activation: str  # a key of ACTIVATIONS
    epsilon: float  # of the layer norms
    has_gains: bool = False  # whether each branch is scaled by a learnt vector (LayerScale)


class Block(nnx.Module):
    def __init__(self, sizes: BlockSizes, rngs: nnx.Rngs) -> None:
        width = sizes.width
        self.sizes = nnx.static(sizes)
        self.norm1 = layer_norm(sizes, rngs)
        self.norm2 = layer_norm(sizes, rngs)
        self.qkv = Dense(width, 3 * width, rngs=rngs)
        self.out = Dense(width, width, rngs=rngs)
        self.fc1 = Dense(width, sizes.hidden * (2 if sizes.activation == "swiglu" else 1), rngs=rngs)
        self.fc2 = Dense(sizes.hidden, width, rngs=rngs)
        if sizes.has_gains:
            self.gain1 = nnx.Param(jnp.ones(width))
            self.gain2 = nnx.Param(jnp.ones(width))

    def __call__(self, x: Float[Array, "N D"], attend: Attention) -> Float[Array, "N D"]:
        sizes = self.sizes
        branch = self.out(attend(self.qkv(self.norm1(x)), sizes.heads, self.qkv.factors))
        x += self.gain1 * branch if sizes.has_gains else branch

        branch = self.fc2(ACTIVATIONS[sizes.activation](self.fc1(self.norm2(x))))
        return x + (self.gain2 * branch if sizes.has_gains else branch)


@functools.partial(jax.jit, static_argnums=0)  # so that it is traced once, however many networks hold it
def stacked_blocks(sizes: BlockSizes, key: Array) -> Block:
    """One module whose weights have a row for each layer, so that a block compiles once."""
    return jax.vmap(lambda key: Block(sizes, nnx.Rngs(key)))(jax.random.split(key, sizes.depth))


def run_blocks(
    blocks: Block, x: Float[Array, "N D"], attend: Attention, keep_all: bool = False
) -> Float[Array, "*depth N D"]:
    """Runs what `stacked_blocks` made, layer after layer. It gives the last output, or with `keep_all` all of them."""
    block, layers = nnx.split(blocks)

    def run_layer(x: Array, layer: nnx.State) -> tuple[Array, Array | None]:
        x = nnx.merge(block, layer)(x, attend)
        return x, (x if keep_all else None)

    last, kept = jax.lax.scan(run_layer, x, layers)
    return last if kept is None else kept


def layer_norm(sizes: BlockSizes, rngs: nnx.Rngs) -> nnx.LayerNorm:
    return nnx.LayerNorm(sizes.width, epsilon=sizes.epsilon, use_fast_variance=False, rngs=rngs)


def area_matrix(size: int, new_size: int) -> Float[np.ndarray, "new_size size"]:
    """OpenCV's shrinking by area."""
    return cv2.resize(np.eye(size, dtype=np.float32), (size, new_size), interpolation=cv2.INTER_AREA)


def bicubic_matrix(size: int, new_size: int, antialias: bool = False) -> Float[np.ndarray, "new_size size"]:
    """PyTorch's resizing, for position embeddings. Its plain filter is OpenCV's and its antialiased one Pillow's."""
    identity = np.eye(size, dtype=np.float32)
    if antialias:
        return np.asarray(Image.fromarray(identity).resize((size, new_size), Image.Resampling.BICUBIC))
    return cv2.resize(identity, (size, new_size), interpolation=cv2.INTER_CUBIC)
