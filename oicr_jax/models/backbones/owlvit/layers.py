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
from oicr_jax.models.backbones.transformer import (
    BlockSizes,
    area_matrix,
    bicubic_matrix,
    gelu,
    layer_norm,
    run_and_mix_blocks,
    run_blocks,
    stacked_blocks,
)

_NORM_EPSILON = 1e-6  # added to the length of a vector that is made a unit vector
_LOGIT_EPSILON = 1e-4  # keeps the logit of the last row's and column's centres, which are 1, finite
_EARLY_SHARE = 0.75  # of the image tower's blocks; the later ones keep little but what an object is called


class ImageSizes(NamedTuple):
    blocks: BlockSizes
    patch: int
    side: int  # of the square picture that the tower was trained on, in pixels
    embedding: int  # the width of the space that it shares with the text tower
    pads: bool  # OWLv2 pads a photo to a square, where OWL-ViT stretches it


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
        cells = sizes.side // sizes.patch
        self.patch = sizes.patch
        self.depth = sizes.blocks.depth

        self.embed = Dense(sizes.patch**2 * 3, width, use_bias=False, rngs=rngs)
        self.positions = nnx.Param(jnp.zeros((cells, cells, width)))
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
        """The boxes are fractions of `pixels`, which are normalised already."""
        x = run_blocks(self.blocks, self._embedded(pixels), attention)
        return self._candidates(x, *self._cells(pixels))

    def with_early_grid(
        self, pixels: Float[Array, "H W 3"], cells: int
    ) -> tuple[Candidates, Float[Array, "cells cells D"]]:
        """The candidates, and the mean of the early blocks' outputs, which still hold colours and textures."""
        rows, columns = self._cells(pixels)
        is_early = np.arange(self.depth) < math.ceil(_EARLY_SHARE * self.depth)
        shares = (is_early / is_early.sum()).astype(np.float32)
        x, mixed = run_and_mix_blocks(self.blocks, self._embedded(pixels), attention, shares)

        shrink = np.kron(area_matrix(rows, cells), area_matrix(columns, cells))
        grid = jnp.matmul(shrink, mixed[1:], precision="highest")
        return self._candidates(x, rows, columns), grid.reshape(cells, cells, -1)

    def _cells(self, pixels: Float[Array, "H W 3"]) -> tuple[int, int]:
        return pixels.shape[0] // self.patch, pixels.shape[1] // self.patch

    def _embedded(self, pixels: Float[Array, "H W 3"]) -> Float[Array, "1+T D"]:
        rows, columns = self._cells(pixels)
        patches = pixels.reshape(rows, self.patch, columns, self.patch, 3).swapaxes(1, 2).reshape(rows * columns, -1)

        x = jnp.concatenate([self.leading[...], self.embed(patches) + self._positions(rows, columns)])
        return self.first_norm(x)

    def _candidates(self, x: Float[Array, "1+T D"], rows: int, columns: int) -> Candidates:
        x = self.norm(x)
        tokens = self.merged_norm(x[1:] * x[:1])
        return Candidates(
            boxes=self._boxes(tokens, rows, columns),
            embeddings=unit(self.embedding(tokens)),
            shifts=self.shift(tokens)[:, 0],
            scales=jax.nn.elu(self.scale(tokens)[:, 0]) + 1,
            tokens=tokens,
        )

    def _positions(self, rows: int, columns: int) -> Float[Array, "T D"]:
        grid = self.positions[...]
        if grid.shape[:2] != (rows, columns):
            down = bicubic_matrix(len(grid), rows)
            across = bicubic_matrix(len(grid), columns)
            grid = jnp.einsum("yi,xj,ijd->yxd", down, across, grid, precision="highest")
        return grid.reshape(rows * columns, -1)

    def _boxes(self, tokens: Float[Array, "T D"], rows: int, columns: int) -> Float[Array, "T 4"]:
        logits = self.box3(gelu(self.box2(gelu(self.box1(tokens))))) + _box_prior(rows, columns)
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


def _box_prior(rows: int, columns: int) -> Float[np.ndarray, "T 4"]:
    """The logits of a box of one patch's size, centred on the patch's lower right corner."""
    y, x = np.indices((rows, columns)).reshape(2, -1) + 1
    cells = np.stack([x, y, np.ones_like(x), np.ones_like(y)], axis=1)
    fractions = cells / [columns, rows, columns, rows]
    return (np.log(fractions + _LOGIT_EPSILON) - np.log1p(_LOGIT_EPSILON - fractions)).astype(np.float32)
