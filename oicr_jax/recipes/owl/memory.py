"""What `--fast` remembers of the training photos: their likeliest boxes, and what the default made of each.

A new box borrows the verdicts on those that look like it, so DINOv2 and the tags have a say without being there.
"""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.recipes.patches.maps import unit

_BOXES_EACH = 32  # of a remembered photo
_ASKING_BOXES = 96  # of a new photo. The others are background, and comparing them would only take time
_SHARPNESS = 30  # multiplies the cosines that weigh the remembered boxes
_OWN_COSINE = 0.5  # a box's own scores weigh as much as a remembered box that is this like it
_FLOOR = 0.005  # keeps the order of the boxes that recall nothing


class Memory(nnx.Module):
    """It starts empty, and remembering.py fills it."""

    def __init__(self, model: ConfigDict) -> None:
        boxes = (model.remembered_photos, min(_BOXES_EACH, (model.owl.side // model.owl.patch) ** 2))
        self.looks = nnx.Param(jnp.zeros((*boxes, min(model.components, model.owl.embedding))))
        self.labels = nnx.Param(jnp.zeros(boxes))
        self.scores = nnx.Param(jnp.zeros(boxes))
        self.in_use = nnx.Param(jnp.zeros(model.remembered_photos))  # 1 for a place that holds a photo

    def entry(
        self,
        scores: Float[Array, "R C"],
        whitened: Float[Array, "R E"],
        object_logits: Float[Array, "R"],
        possible: Bool[Array, "C"],
    ) -> dict[str, Array]:
        """What to keep of one photo. A class is `possible` unless the tags rule it out.

        Plain objects of no class are kept too, as those are what a head mistakes.
        """
        merits = jnp.maximum(scores.max(axis=1), jax.nn.sigmoid(object_logits))
        _, rows = jax.lax.top_k(merits, self.scores.shape[1])
        scores = scores[rows] * possible
        return {"looks": self._looks(whitened[rows]), "labels": scores.argmax(axis=1), "scores": scores.max(axis=1)}

    def __call__(self, scores: Float[Array, "R C"], whitened: Float[Array, "R E"]) -> Float[Array, "R C"]:
        """The geometric mean of each score and what is recalled for it."""
        _, rows = jax.lax.top_k(scores.max(axis=1), min(_ASKING_BOXES, len(scores)))
        places = jnp.arange(len(scores))[:, None] == rows  # a product with this scatters, which ONNX files can do too
        recalled = places.astype(scores.dtype) @ self._recalled(scores[rows], self._looks(whitened[rows]))
        return jnp.sqrt(scores * (recalled + _FLOOR))

    def _recalled(self, scores: Float[Array, "Q C"], looks: Float[Array, "Q F"]) -> Float[Array, "Q C"]:
        """The mean of the remembered scores and the box's own, weighted by likeness."""
        in_use = jnp.repeat(self.in_use[...], self.scores.shape[1])
        cosines = looks @ self.looks[...].reshape(len(in_use), -1).T
        weights = in_use * jnp.exp(_SHARPNESS * (cosines - _OWN_COSINE))

        is_label = self.labels[...].reshape(-1, 1) == jnp.arange(scores.shape[1], dtype=scores.dtype)
        remembered = jnp.where(is_label, self.scores[...].reshape(-1, 1), 0)
        return (scores + weights @ remembered) / (1 + weights.sum(axis=1, keepdims=True))

    def _looks(self, whitened: Float[Array, "N E"]) -> Float[Array, "N F"]:
        return unit(whitened[:, : self.looks.shape[2]])
