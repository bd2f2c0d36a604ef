"""What `--fast` remembers of the training photos: their likeliest boxes, and what the default made of each.

A new box borrows the verdicts on those that look like it, so DINOv2 and the tags have a say without being there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.recipes.patches.maps import unit

_BOXES_EACH = 32  # of a remembered photo
_ASKING_BOXES = 96  # of a new photo. The others are background, and comparing them would only take time
_SHARPNESS = 30  # multiplies the likeness that weighs a remembered box
_SETTING_SHARE = 0.15  # of two boxes' likeness, the part that is their photos'. Kinds keep to their places
_OWN_LIKENESS = 0.5  # a box's own scores weigh as much as a remembered box that is this like it
_FLOOR = 0.005  # keeps the order of the boxes that recall nothing


class Appearance(NamedTuple):
    looks: Float[Array, "R E"]  # each box's whitened embedding
    setting: Float[Array, "S"]  # a unit vector for the photo's colours and textures


class Memory(nnx.Module):
    """It starts empty, and remembering.py fills it."""

    def __init__(self, model: ConfigDict) -> None:
        photos = model.remembered_photos
        boxes = (photos, min(_BOXES_EACH, (model.owl.side // model.owl.patch) ** 2))
        self.looks = nnx.Param(jnp.zeros((*boxes, min(model.components, model.owl.embedding))))
        self.labels = nnx.Param(jnp.zeros(boxes))
        self.scores = nnx.Param(jnp.zeros(boxes))
        self.settings = nnx.Param(jnp.zeros((photos, min(model.components, model.owl.width))))
        self.in_use = nnx.Param(jnp.zeros(photos))  # 1 for a place that holds a photo

    def entry(
        self, scores: Float[Array, "R C"], photo: Appearance, is_object: Float[Array, "R"], possible: Bool[Array, "C"]
    ) -> dict[str, Array]:
        """What to keep of one photo. A class is `possible` unless the tags rule it out.

        Plain objects of no class are kept too, as those are what a head mistakes.
        """
        _, rows = jax.lax.top_k(jnp.maximum(scores.max(axis=1), is_object), self.scores.shape[1])
        scores = scores[rows] * possible
        return {
            "looks": self._shortened(photo.looks[rows]),
            "labels": scores.argmax(axis=1),
            "scores": scores.max(axis=1),
            "settings": photo.setting,
        }

    def __call__(self, scores: Float[Array, "R C"], photo: Appearance) -> Float[Array, "R C"]:
        """The geometric mean of each score and what is recalled for it."""
        _, rows = jax.lax.top_k(scores.max(axis=1), min(_ASKING_BOXES, len(scores)))
        weights = self._weights(photo.looks[rows], photo.setting)

        is_label = self.labels[...].reshape(-1, 1) == jnp.arange(scores.shape[1], dtype=scores.dtype)
        remembered = jnp.where(is_label, self.scores[...].reshape(-1, 1), 0)
        recalled = (scores[rows] + weights @ remembered) / (1 + weights.sum(axis=1, keepdims=True))

        places = jnp.arange(len(scores))[:, None] == rows  # a product with this scatters, also in an ONNX file
        return jnp.sqrt(scores * (places.astype(scores.dtype) @ recalled + _FLOOR))

    def _weights(self, looks: Float[Array, "Q E"], setting: Float[Array, "S"]) -> Float[Array, "Q M"]:
        """Of each remembered box for each asking one, beside 1 for that box's own scores."""
        boxes_each = self.scores.shape[1]
        of_boxes = self._shortened(looks) @ self.looks[...].reshape(-1, self.looks.shape[2]).T
        of_photos = jnp.repeat(self.settings[...] @ setting, boxes_each)

        likeness = (1 - _SETTING_SHARE) * of_boxes + _SETTING_SHARE * of_photos
        return jnp.repeat(self.in_use[...], boxes_each) * jnp.exp(_SHARPNESS * (likeness - _OWN_LIKENESS))

    def _shortened(self, looks: Float[Array, "N E"]) -> Float[Array, "N F"]:
        """Unit vectors of the first principal components, which serve as well as all."""
        return unit(looks[:, : self.looks.shape[2]])
