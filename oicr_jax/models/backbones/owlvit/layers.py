"""OWL-ViT's two towers and its heads (Minderer et al., 2022). OWLv2 (2023) has the same layers."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from oicr_jax.models.backbones.attention import attention, batched_attention
from oicr_jax.models.backbones.precision import Dense
from oicr_jax.models.backbones.transformer import BlockSizes, gelu, layer_norm, run_blocks, stacked_blocks

_NORM_EPSILON = 1e-6  # added to the length of a vector that is made a unit vector
_LOGIT_EPSILON = 1e-4  # keeps the logit of the last row's and column's centres, which are 1, finite
_USUAL_SHAPE = 4 / 3  # a photo's longer side over its shorter one


class ImageSizes(NamedTuple):
    blocks: BlockSizes
    patch: int
    side: int  # of the square picture that the tower was trained on, in pixels
    embedding: int  # the width of the space that it shares with the text tower
    pads: bool  # OWLv2 pads a photo to a square, where OWL-ViT stretches it

    @property
    def cells(self) -> int:
        """The patches along a side of that picture."""
        return self.side // self.patch

    def corner(self, share: float) -> tuple[int, int]:
        """The rows and columns in which a lying photo takes this share of the patches. An upright one swaps them."""
        patches = share * self.cells**2
        columns = min(max(round(math.sqrt(patches * _USUAL_SHAPE)), 1), self.cells)
        return max(round(patches / columns), 1), columns


class TextSizes(NamedTuple):
    blocks: BlockSizes
    vocabulary: int
    length: int  # the most tokens in a text
    embedding: int


class Candidates(NamedTuple):
    """One candidate object for each patch of a photo, row by row. None of it depends on the classes."""

    boxes: Float[Any, "T 4"]  # x1, y1, x2, y2 as fractions of the photo's width and height, not clipped
    embeddings: Float[Any, "T E"]  # unit vectors, to compare with those of texts
    shifts: Float[Any, "T"]
    scales: Float[Any, "T"]
    tokens: Float[Any, "T D"]  # what the heads made all of the above from


class ImageTower(nnx.Module):
    def __init__(self, sizes: ImageSizes, rngs: nnx.Rngs) -> None:
        width = sizes.blocks.width
        self.patch = sizes.patch
        self.cells = sizes.cells

        self.embed = Dense(sizes.patch**2 * 3, width, use_bias=False, rngs=rngs)
        self.positions = nnx.Param(jnp.zeros((sizes.cells, sizes.cells, width)))
        self.leading = nnx.Param(jnp.zeros((1, width)))  # the class token
        self.first_norm = layer_norm(sizes.blocks, rngs)
        self.blocks = stacked_blocks(sizes.blocks, rngs.params())
        self.norm = layer_norm(sizes.blocks, rngs)
        self.merged_norm = layer_norm(sizes.blocks, rngs)

        self.box1 = Dense(width, width, rngs=rngs)
        self.box2 = Dense(width, width, rngs=rngs)
        self.box3 = Dense(width, 4, rngs=rngs)
        self.embedding = Dense(width, sizes.embedding, rngs=rngs)
        self.shift = Dense(width, 1, rngs=rngs)
        self.scale = Dense(width, 1, rngs=rngs)

    def __call__(self, pixels: Float[Array, "H W 3"]) -> Candidates:
        """`pixels` are normalised already, and lie in the top left corner of the grid, of which boxes are fractions.

        The tower was trained on padded photos and on mosaics, so it does well without the rest of the grid.
        """
        return self.on_patches(*self.cut(pixels))

    def cut(self, pixels: Float[Array, "H W 3"]) -> tuple[Float[Array, "T P"], Int[np.ndarray, "T"]]:
        """The patches, and their places in the whole grid, both row by row."""
        rows = pixels.shape[0] // self.patch
        columns = pixels.shape[1] // self.patch
        patches = pixels.reshape(rows, self.patch, columns, self.patch, 3).swapaxes(1, 2).reshape(rows * columns, -1)
        places = np.arange(self.cells**2, dtype=np.int32).reshape(self.cells, self.cells)
        return patches, places[:rows, :columns].ravel()

    def on_patches(self, patches: Float[Array, "T P"], places: Int[Any, "T"]) -> Candidates:
        positions = jnp.asarray(self.positions[...]).reshape(self.cells**2, -1)[places]
        x = jnp.concatenate([self.leading[...], self.embed(patches) + positions])
        x = run_blocks(self.blocks, self.first_norm(x), attention)
        x = self.norm(x)
        tokens = self.merged_norm(x[1:] * x[:1])
        return Candidates(
            boxes=self._boxes(tokens, places),
            embeddings=unit(self.embedding(tokens)),
            shifts=self.shift(tokens)[:, 0],
            scales=jax.nn.elu(self.scale(tokens)[:, 0]) + 1,
            tokens=tokens,
        )

    def _boxes(self, tokens: Float[Array, "T D"], places: Int[Any, "T"]) -> Float[Array, "T 4"]:
        prior = jnp.asarray(_box_prior(self.cells))[places]
        logits = self.box3(gelu(self.box2(gelu(self.box1(tokens))))) + prior
        centres, extents = jnp.split(jax.nn.sigmoid(logits), 2, axis=1)
        return jnp.concatenate([centres - extents / 2, centres + extents / 2], axis=1)


class TextTower(nnx.Module):
    def __init__(self, sizes: TextSizes, rngs: nnx.Rngs) -> None:
        width = sizes.blocks.width
        self.words = nnx.Param(jnp.zeros((sizes.vocabulary, width)))
        self.positions = nnx.Param(jnp.zeros((sizes.length, width)))
        self.blocks = stacked_blocks(sizes.blocks, rngs.params())
        self.norm = layer_norm(sizes.blocks, rngs)
        self.projection = Dense(width, sizes.embedding, use_bias=False, rngs=rngs)

    def __call__(self, ids: Int[Array, "L"], end: Int[Array, ""]) -> Float[Array, "E"]:
        """The unit embedding of a text whose last token is at `end`. The padding after it is never attended to."""
        x = self.words[...][ids] + self.positions[...]
        x = run_blocks(self.blocks, x, functools.partial(batched_attention, is_causal=True))
        return unit(self.projection(self.norm(x[end])))


def unit(vectors: Float[Array, "... E"]) -> Float[Array, "... E"]:
    return vectors / (jnp.linalg.norm(vectors, axis=-1, keepdims=True) + _NORM_EPSILON)


def _box_prior(side: int) -> Float[np.ndarray, "T 4"]:
    """The logits of a box of one patch's size, centred on the patch's lower right corner. `side` counts patches."""
    y, x = np.indices((side, side)).reshape(2, -1) + 1
    cells = np.stack([x, y, np.ones_like(x), np.ones_like(y)], axis=1)
    fractions = cells / side
    return (np.log(fractions + _LOGIT_EPSILON) - np.log1p(_LOGIT_EPSILON - fractions)).astype(np.float32)
