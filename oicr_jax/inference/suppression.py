"""From a score and a box for every proposal to a photo's detections."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.data.views import AnyArray
from oicr_jax.inference.detections import Detections
from oicr_jax.method.edges import SharpMaps, nesting, tightened
from oicr_jax.ops.nms import first_survivors, nms, vote_boxes

_POLISHED = 100  # of a photo's boxes


class Survivors(NamedTuple):
    boxes: Float[AnyArray, "C K 4"]
    scores: Float[AnyArray, "C K"]
    kept: Bool[AnyArray, "C K"]

    def detections(self, classes: tuple[str, ...], most: int) -> Detections:
        boxes, scores, kept = jax.device_get(self)
        found = Detections(boxes[kept], scores[kept], np.nonzero(kept)[0].astype(np.int32), classes)
        found = found.select(np.argsort(-found.scores, kind="stable"))
        # CorLoc needs each class's best box, however low it ranks.
        return found.select(found.is_best_of_its_class() | (np.arange(len(found)) < most)) if most else found


def nms_settings(test: ConfigDict, rows: int) -> tuple[int, float, float, int]:
    return min(test.top_k, rows), test.nms_threshold, test.vote_threshold, test.max_per_image


@partial(jax.jit, static_argnums=(3, 4, 5, 6))
def suppress(
    scores: Float[Array, "R C"],
    boxes: Float[Array, "R C 4"],
    valid: Bool[Array, "R"],
    top_k: int,
    nms_threshold: float,
    vote_threshold: float,
    most: int = 0,
) -> tuple[Float[Array, "C K 4"], Float[Array, "C K"], Bool[Array, "C K"]]:
    """Each class's top boxes and scores, and which of them survive NMS.

    With a `top_k` of 0 all boxes take part, and each class's first `most` survivors come back.
    """

    def for_class(scores: Array, boxes: Array) -> tuple[Array, Array, Array]:
        scores = jnp.where(valid & jnp.isfinite(scores), scores, -1)
        if top_k:
            scores, top = jax.lax.top_k(scores, top_k)
            boxes, which = boxes[top], jnp.arange(top_k)
            kept = nms(boxes, scores, scores >= 0, nms_threshold)
        else:
            which, kept = first_survivors(
                boxes, scores, scores >= 0, nms_threshold, min(most or len(boxes), len(boxes))
            )
        moved = vote_boxes(boxes, jnp.maximum(scores, 0), vote_threshold, which) if vote_threshold else boxes[which]
        return moved, scores[which], kept

    return jax.vmap(for_class, in_axes=1)(scores, boxes)


def polish(
    found: Survivors,
    maps: Float[Array, "H W C"],
    superpixels: Array,
    extent: Array,
    photo: Float[Array, "2"],
    thresholds: Float[Array, "C"],
    config: ConfigDict,
) -> Survivors:
    """The patch recipe's last step. The best boxes move to the maps' edges, and those that hold a part of their
    object or nest with a better box lose score. Then each class's odds are scaled, so that its threshold becomes 0.5.

    `extent` and `photo` are the height and width in cells and in pixels.
    """
    _, best = jax.lax.top_k(jnp.where(found.kept, found.scores, -1).ravel(), min(_POLISHED, found.kept.size))
    which = jnp.unravel_index(best, found.kept.shape)
    labels, factor, inclusive = which[0], jnp.tile((extent / photo)[::-1], 2), jnp.array([0, 0, 1, 1])
    boxes, scores = (found.boxes[which] + inclusive) * factor, jnp.where(found.kept, found.scores, 0)[which]
    if config.test.edge_pull:
        sharp = SharpMaps.of(maps, extent, superpixels, config.maps.sharpness)
        lead = scores / jnp.maximum(found.scores.max(axis=1), 1e-30)[labels]
        boxes, held = tightened(boxes, labels, sharp, config.maps.cut, config.test.edge_pull, lead)
        scores *= held
    scores *= 1 - config.test.nesting_penalty * nesting(boxes, scores, labels) ** 2
    boxes = jnp.clip(boxes / factor - inclusive, 0, jnp.tile(photo[::-1], 2) - 1)
    boxes = boxes.at[:, 2:].max(boxes[:, :2])
    scores = found.scores.at[which].set(scores)
    above, below = scores * (1 - thresholds[:, None]), (1 - scores) * thresholds[:, None]
    return Survivors(found.boxes.at[which].set(boxes), above / (above + below), found.kept)
