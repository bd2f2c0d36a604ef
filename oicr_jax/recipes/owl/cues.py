"""Cues to a good box that hold for every class, so that a few photos of `--boxes` are enough to weigh them.

The MIDN multiplies its two streams by a fixed rule, as tags cannot say which box is the tightest. A person's boxes can.
A logistic regression learns from them what each cue counts for, and then picks the seeds of all other photos.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array, Bool, Float

from oicr_jax.method.seeds import Seeds
from oicr_jax.ops.boxes import box_iou, box_nesting, box_sides
from oicr_jax.ops.pairs import highest
from oicr_jax.recipes.owl.heads import SIDE
from oicr_jax.recipes.owl.midn import Streams

_CUES = 10
_GAIN = 3  # few samples teach the weights, so each step must take them further
_PULL = 3  # of the weights towards 0, for all boxed photos together, so that few boxes change little
_TAUGHT_PAIRS = 150  # of a box and a class, in each photo
_MISS = 0.5  # the IoU up to which a box is wrong
_HIT = 0.625  # and that from which it is wholly right

_NEIGHBOURS = 64  # of a photo's best boxes; the others score too little to matter as neighbours
_NEAR = 0.6  # the IoU from which two boxes agree
_APART = 0.5  # and that under which one can be a part of the other
_INSIDE = 0.8  # the share of a part that lies in the whole
_TINY = 1e-9


class Neighbours(NamedTuple):
    """The best score among each box's neighbours of a kind, as a share of the photo's best."""

    near: Float[Array, "R"]  # OWL-ViT often finds a real object twice
    parts: Float[Array, "R"]  # a box around a group holds good boxes
    wholes: Float[Array, "R"]  # and a box on a limb lies in one

    @classmethod
    def of(cls, scores: Float[Array, "R C"], boxes: Float[Array, "R 4"]) -> "Neighbours":
        shares = scores.max(axis=1) / (scores.max() + _TINY)
        merits, rows = jax.lax.top_k(shares, min(_NEIGHBOURS, len(boxes)))

        def best(is_neighbour: Bool[Array, "R neighbours"]) -> Float[Array, "R"]:
            return jnp.where(is_neighbour, merits, 0).max(axis=1)

        iou = box_iou(boxes, boxes[rows])
        is_other = jnp.arange(len(boxes))[:, None] != rows
        is_nested = (box_nesting(boxes, boxes[rows]) > _INSIDE) & (iou < _APART)
        areas = box_sides(boxes).prod(axis=1)
        return cls(
            near=best(is_other & (iou > _NEAR)),
            parts=best(is_nested & (areas[rows] < areas[:, None])),
            wholes=best(is_nested & (areas[rows] > areas[:, None])),
        )


def box_cues(streams: Streams, boxes: Float[Array, "R 4"]) -> list[Float[Array, "R #C"]]:
    """Each is scaled to vary by about 1. The boxes are on a square of `SIDE` pixels."""
    scores = streams.within_photo
    shares = scores / (scores.max(axis=0) + _TINY)
    neighbours = Neighbours.of(shares * streams.presence, boxes)

    size = jnp.log(jnp.maximum(box_sides(boxes), 1).prod(axis=1, keepdims=True) / SIDE**2) / 2
    usual_size = (shares**3 * size).sum(axis=0) / ((shares**3).sum(axis=0) + _TINY)  # of the class, in this photo
    return [
        jnp.log(streams.scores + _TINY) / 2,
        jnp.log(streams.where + _TINY) / 2,
        jnp.log(streams.what + _TINY) / 2,
        2 * shares,
        size + 2,
        size - usual_size,
        jnp.abs(size - usual_size),
        *(2 * merits[:, None] for merits in neighbours),
    ]


class CueLayer(nnx.Module):
    """It starts with the MIDN's own order of the boxes."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.boxed_photos = nnx.Param(jnp.ones(()))  # as a constant, each new count would compile the step again
        self.weights = nnx.Param(jnp.zeros(_CUES))
        self.bias = nnx.Param(jnp.zeros(()))

    def __call__(self, streams: Streams, boxes: Float[Array, "R 4"]) -> Float[Array, "R C"]:
        """The logit of the chance that a box is on an object of the class."""
        cues = box_cues(streams, boxes)
        learnt = sum(weight * cue for weight, cue in zip(self.weights[...], cues, strict=True)) + self.bias[...]
        return jnp.log(streams.scores + _TINY) + _GAIN * learnt

    def blended(self, logits: Float[Array, "R C"], streams: Streams) -> Float[Array, "R C"]:
        """What takes the place of the two streams' product: its geometric mean with this layer's chances."""
        return jax.nn.sigmoid(logits) ** self.share * streams.within_photo ** (1 - self.share)

    def loss(
        self, logits: Float[Array, "R C"], merits: Float[Array, "R C"], boxes: Float[Array, "R 4"], drawn: Seeds
    ) -> Float[Array, ""]:
        """On the pairs of a box and a class with the highest `merits`. One with a merit of 0 is left out."""
        values, rows, labels = highest(merits, _TAUGHT_PAIRS)

        iou = jnp.where(drawn.valid & (drawn.labels == labels[:, None]), box_iou(boxes[rows], drawn.boxes), 0)
        on_sure = jnp.where(drawn.scores == 1, iou, 0).max(axis=1)
        is_doubtful = (iou.max(axis=1) > _MISS) & (on_sure <= _MISS)
        targets = jnp.clip((on_sure - _MISS) / (_HIT - _MISS), 0, 1)

        losses = optax.sigmoid_binary_cross_entropy(logits[rows, labels], targets)
        pull = _PULL * jnp.square(_GAIN * self.weights[...]).sum() / self.boxed_photos[...]
        return (jnp.where((values > 0) & ~is_doubtful, losses, 0).sum() + pull) / _TAUGHT_PAIRS
