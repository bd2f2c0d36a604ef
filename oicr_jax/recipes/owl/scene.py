"""What `--fast` knows of the photo around a box. DINOv2's patches tell the other heads that.

OWL-ViT finds one box from each cell of a grid, so its embeddings can stand in for the patches.
"""

import math

import jax
import optax
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.recipes.owl.heads import Context, dropped

_GIST_DROPOUT = 0.5  # without it, the head learns the training photos by heart
_MAP_GAIN = 9  # a cell's embedding says little of its class: this lets the maps learn as quickly as the heads
_MAP_WEIGHT = 10


class Scene(nnx.Module):
    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        width = model.owl.embedding
        zeros = nnx.initializers.zeros
        self.to_hidden = nnx.Linear(width, model.hidden[0], use_bias=False, kernel_init=zeros, rngs=rngs)
        self.to_logits = nnx.Linear(width, classes, use_bias=False, kernel_init=zeros, rngs=rngs)
        self.maps = nnx.Linear(width, classes + 1, kernel_init=zeros, rngs=rngs)

    def context(self, gist: Float[Array, "E"], dropout_key: Array | None) -> Context:
        """`gist` is whitened."""
        if dropout_key is not None:
            gist = dropped(gist, _GIST_DROPOUT, dropout_key)
        return Context(self.to_hidden(gist), self.to_logits(gist))

    def map_logits(
        self, embeddings: Float[Array, "R E"], kernel: Float[Array, "E E"], bias: Float[Array, "E"]
    ) -> Float[Array, "H W C+1"]:
        """`kernel` and `bias` whiten. Joining them to the layer costs far less than whitening every cell."""
        logits = embeddings @ (kernel @ self.maps.kernel[...]) + self.maps(bias)
        cells = math.isqrt(len(embeddings))
        return _MAP_GAIN * logits.reshape(cells, cells, -1)


def copying_loss(logits: Float[Array, "h w C+1"], taught_logits: Float[Array, "H W C+1"]) -> Float[Array, ""]:
    """DINOv2's maps teach those of the embeddings, cell by cell."""
    resized = jax.image.resize(jax.lax.stop_gradient(taught_logits), logits.shape, "linear")
    return _MAP_WEIGHT * optax.softmax_cross_entropy(logits, jax.nn.softmax(resized)).mean()
