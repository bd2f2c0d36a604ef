"""What `--fast` knows of the photo around a box. DINOv2's patches tell the other heads that.

OWL-ViT finds one box from each cell of a grid, so its embeddings and its early grid can stand in for the patches.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.models.backbones.transformer import area_matrix, bicubic_matrix
from oicr_jax.ops.vectors import unit
from oicr_jax.recipes.owl.heads import Context, dropped

_GIST_DROPOUT = 0.5  # without it, the head learns the training photos by heart
_MAP_GAIN = 9  # a cell's embedding says little of its class: this lets the maps learn as quickly as the heads
_MAP_WEIGHT = 10
_PARTS = 2  # along a cell's side. OWL-ViT's cells are larger than DINOv2's, and small objects need the finer map
_SHARPNESS = 6  # multiplies the cosines that weigh the votes of a photo's boxes
_TINY = 1e-30


class Scene(nnx.Module):
    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs, early: int = 0) -> None:
        """`early` is the width of the whitened early grid, or 0 if there is none."""
        width = model.owl.embedding
        self.cells = model.cells
        self.parts = _PARTS if early else 1

        def layer(inputs: int, outputs: int, use_bias: bool = False) -> nnx.Linear:
            return nnx.Linear(inputs, outputs, use_bias=use_bias, kernel_init=nnx.initializers.zeros, rngs=rngs)

        self.to_hidden = layer(width + early, model.hidden[0])
        self.to_logits = layer(width + early, classes)
        self.maps = layer(width, self.parts**2 * (classes + 1), use_bias=True)
        self.coarse_maps = layer(width + early, classes + 1) if early else None
        self.photo_maps = layer(width + early, classes + 1) if early else None

    def context(self, gist: Float[Array, "G"], dropout_key: Array | None) -> Context:
        """`gist` is whitened."""
        if dropout_key is not None:
            gist = dropped(gist, _GIST_DROPOUT, dropout_key)
        return Context(self.to_hidden(gist), self.to_logits(gist))

    def map_logits(
        self,
        embeddings: Float[Array, "R E"],
        kernel: Float[Array, "E E"],
        bias: Float[Array, "E"],
        early: Float[Array, "h w F"] | None = None,
    ) -> Float[Array, "H W C+1"]:
        """With a whitened `early` grid, the sum of three scales: parts of cells, that grid's cells, and the photo.

        `kernel` and `bias` whiten the embeddings. Joining them to the layer costs far less than whitening every cell.
        """
        side = math.isqrt(len(embeddings))
        logits = embeddings @ (kernel @ self.maps.kernel[...]) + self.maps(bias)
        by_cell = logits.reshape(side, side, self.parts, self.parts, -1)
        fine = by_cell.swapaxes(1, 2).reshape(side * self.parts, side * self.parts, -1)
        if early is None:
            return _MAP_GAIN * fine

        assert self.coarse_maps is not None and self.photo_maps is not None
        means = _resized(embeddings.reshape(side, side, -1), len(early))
        coarse = jnp.concatenate([means @ kernel + bias, early], axis=2)

        logits = _resized(fine, self.cells)
        logits += _resized(self.coarse_maps(coarse), self.cells)
        logits += self.photo_maps(coarse.mean(axis=(0, 1)))
        return _MAP_GAIN * logits


def copying_loss(logits: Float[Array, "h w C+1"], taught_logits: Float[Array, "H W C+1"]) -> Float[Array, ""]:
    """DINOv2's maps teach those of the embeddings, cell by cell."""
    resized = jax.image.resize(jax.lax.stop_gradient(taught_logits), logits.shape, "linear")
    return _MAP_WEIGHT * optax.softmax_cross_entropy(logits, jax.nn.softmax(resized)).mean()


def lookalike_votes(scores: Float[Array, "R C"], looks: Float[Array, "R F"]) -> Float[Array, "R C"]:
    """What the boxes that look like each box say of its class, as a share of their favourite's votes.

    The animals of a group are mostly of one kind, so the clear ones can name the doubtful ones.
    """
    directions = unit(looks)
    likeness = jnp.exp(_SHARPNESS * (directions @ directions.T - 1))
    votes = likeness @ scores**2 + _TINY
    return votes / votes.max(axis=1, keepdims=True)


def _resized(grid: Float[Array, "side side D"], cells: int) -> Float[Array, "cells cells D"]:
    matrix: np.ndarray = area_matrix(len(grid), cells) if cells < len(grid) else bicubic_matrix(len(grid), cells)
    rows = matrix @ grid.reshape(len(grid), -1)
    return matrix @ rows.reshape(cells, len(grid), -1)
