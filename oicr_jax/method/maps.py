"""Patch maps: a multiple-instance network whose instances are the patches of a frozen backbone.

Each DINOv2 patch carries information about the whole photo, so any box can predict the tags, and a network that scores
boxes never learns where the object is. Single patches that compete with a background class do learn it. The patches
of a photo are N rows, with a `valid` mask.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from oicr_jax.ops.vectors import unit

TEMPERATURE = 4  # divides a patch's logits. Tokens are large, and Adam's first steps would make the maps sure

_OBJECT_SHARE = 0.02  # the least of a photo that a tagged object is taken to fill
_BACKGROUND_SHARE = 0.3  # the least that the background is taken to fill
_BORDER_SHARE = 0.7  # and the least of the photo's border
_SHARPNESS = 10  # multiplies the cosines that smoothing weighs patches by
_CLAIM_POWER = 0.25  # the lower, the less the first maps decide between two tags
_OBJECT_WEIGHT = 0.25  # of all the patches of one class, in the second maps' loss
_BACKGROUND_WEIGHT = 0.75
_TINY = 1e-12


class Patches(NamedTuple):
    """A padded grid as rows."""

    tokens: Float[Array, "N D"]
    valid: Bool[Array, "N"]
    border: Bool[Array, "N"]  # the valid ones along the photo's edges

    @classmethod
    def of(cls, grid: Float[Array, "H W D"], extent: Int[Array, "2"]) -> "Patches":
        """`extent` is the rows and columns that are not padding."""
        y, x = jnp.indices(grid.shape[:2]).reshape(2, -1)
        valid = (y < extent[0]) & (x < extent[1])
        on_edge = (y == 0) | (x == 0) | (y == extent[0] - 1) | (x == extent[1] - 1)
        return cls(grid.reshape(len(valid), -1).astype(jnp.float32), valid, valid & on_edge)


def top_mean(values: Float[Array, "N C"], valid: Bool[Array, "N"], share: float) -> Float[Array, "C"]:
    """The mean of each column's highest values: a `share` of the valid ones, rounded up."""
    count = jnp.maximum(jnp.ceil(share * valid.sum() - 1e-3), 1)
    top, _ = jax.lax.top_k(jnp.where(valid, values.T, -jnp.inf), math.ceil(share * len(valid)))
    return jnp.where(jnp.arange(top.shape[1]) < count, top, 0).sum(axis=1) / count


def photo_scores(maps: Float[Array, "N C"], valid: Bool[Array, "N"]) -> Float[Array, "C"]:
    """How sure the maps are that each class is in the photo."""
    return top_mean(maps, valid, _OBJECT_SHARE)


def tag_loss(
    logits: Float[Array, "N C+1"],
    image_labels: Bool[Array, "C"],
    valid: Bool[Array, "N"],
    border: Bool[Array, "N"],
    judged: Bool[Array, "C"] | None = None,
) -> Float[Array, ""]:
    """The binary cross entropy of the photo scores, and of the claims that some of every photo is background, and
    most of its border. Without the last, one of two classes can settle on its scenery."""
    maps = jax.nn.softmax(jnp.where(valid[:, None], logits, 0))
    scores = photo_scores(maps[:, :-1], valid)
    background = top_mean(maps[:, -1:], valid, _BACKGROUND_SHARE)
    background_on_border = top_mean(maps[:, -1:], border, _BORDER_SHARE)

    of_tags = jnp.where(image_labels, scores, 1 - scores)
    if judged is not None:
        of_tags = jnp.where(judged, of_tags, 1)
    likelihoods = jnp.concatenate([of_tags, background, background_on_border])
    return -jnp.log(jnp.maximum(likelihoods, 0) + _TINY).sum()


def smoothed(maps: Float[Array, "N C"], features: Float[Array, "N D"], valid: Bool[Array, "N"]) -> Float[Array, "N C"]:
    """Gives each patch the mean of those that look like it, weighted by softmax(10 x cosine). Padding gets 0."""
    rows = valid[:, None]
    directions = unit(jnp.where(rows, features, 0))
    weights = jnp.exp(_SHARPNESS * directions @ directions.T)  # a cosine is at most 1, so nothing overflows
    sums = weights @ jnp.where(rows, jnp.column_stack([maps, jnp.ones(len(maps))]), 0)
    return jnp.where(rows, sums[:, :-1] / sums[:, -1:], 0)


def object_directions(
    maps: Float[Array, "N C"], features: Float[Array, "N D"], border: Bool[Array, "N"]
) -> Float[Array, "C D"]:
    """The way from what the photo's border looks like to what each map marks. `maps` is 0 in the padding.

    A map may mark only the head of an animal. The body lies the same way from the scenery, so summed over the
    photos with a tag, this direction tells whole objects from their surroundings.
    """
    weights = jnp.column_stack([maps, border])
    means = weights.T @ unit(features) / (weights.sum(axis=0)[:, None] + _TINY)
    return means[:-1] - means[-1]


def widened(
    maps: Float[Array, "N C"], wholes: Float[Array, "N C"], image_labels: Bool[Array, "C"]
) -> Float[Array, "N C"]:
    """Whole objects of the tagged classes, each scaled to a peak of 1. Other classes get 0.

    `wholes`, the patches' reach along each class's direction, knows where objects end but not whose they are.
    So where two tags compete for a patch, their `maps` settle it.
    """
    maps = jnp.where(image_labels, maps, 0)
    ownership = maps / (maps.max(axis=1, keepdims=True) + _TINY)
    claims = jnp.maximum(wholes, 0) * ownership**_CLAIM_POWER
    return claims / (claims.max(axis=0) + _TINY)


def patch_weights(
    claims: Float[Array, "N C"], valid: Bool[Array, "N"], sure: float = 0.5, doubtful: float = 0.25
) -> Float[Array, "N C+1"]:
    """What each patch is taught: its best claim if that is `sure`, and background if it is not even `doubtful`.

    A class's patches weigh 1/4 together, however few they are, and the background's 3/4.
    """
    best = claims.max(axis=1, keepdims=True)
    taught = jnp.column_stack([(claims == best) & (best > sure), best < doubtful]) & valid[:, None]
    totals = jnp.full(taught.shape[1], _OBJECT_WEIGHT).at[-1].set(_BACKGROUND_WEIGHT)
    return taught * totals / jnp.maximum(taught.sum(axis=0), 1)


def patch_loss(logits: Float[Array, "N C+1"], weights: Float[Array, "N C+1"]) -> Float[Array, ""]:
    taught = weights.any(axis=1, keepdims=True)
    return -jnp.sum(jax.lax.stop_gradient(weights) * jax.nn.log_softmax(jnp.where(taught, logits, 0)))


def box_fit(inside: Float[Array, "R parts C"], around: Float[Array, "R 4 C"]) -> Float[Array, "R C"]:
    """How well each box fits each map: the mean inside less the mean around, or 0."""
    return jnp.maximum(inside.mean(axis=1) - around.mean(axis=1), 0)
