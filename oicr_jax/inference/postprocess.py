"""From a score and a box for every proposal to a photo's detections."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.data.shapes import coarse_rows
from oicr_jax.data.views import AnyArray, pad_rows
from oicr_jax.inference.detections import FINAL
from oicr_jax.method.objective import Outputs
from oicr_jax.ops.nms import first_survivors, nms, vote_boxes
from oicr_jax.ops.pairs import Pairs

_CLASSES_AT_ONCE = 32  # each needs a matrix of its boxes' overlaps


class Scored(NamedTuple):
    """What a detector thinks of a photo's candidate boxes."""

    scores: dict[str, Float[AnyArray, "R C"]]  # by head, and under FINAL the detector's own
    boxes: Float[AnyArray, "R C 4"] | None = None  # corrected, in the photo's pixels, where the network does that


class NmsSettings(NamedTuple):
    top_k: int  # of each class, the boxes that take part; 0 is all
    iou_threshold: float
    vote_threshold: float = 0.0
    most: int = 0  # with a `top_k` of 0, how many of a class's survivors come back; 0 is all

    @classmethod
    def of(cls, test: ConfigDict, room: int = 1) -> "NmsSettings":
        return cls(room * test.top_k, test.nms_threshold, test.vote_threshold, test.max_per_image)


def head_scores(outputs: Outputs, test: ConfigDict) -> dict[str, Float[Array, "R C"]]:
    """Each head's scores by its name, and under FINAL the detector's own: their mean, or with no head the MIDN's."""
    scores = {head.name: head.scores for head in outputs.classifiers}
    heads = list(scores.values())
    if outputs.midn is not None:
        scores["midn"] = outputs.midn
    if not heads:
        return scores | {FINAL: scores["midn"]}

    final = jnp.mean(jnp.stack(heads), axis=0)
    if test.fast_rcnn_share and "fast_rcnn" in scores and len(heads) > 1:
        refined = jnp.mean(jnp.stack(heads[:-1]), axis=0)
        final = test.fast_rcnn_share * scores["fast_rcnn"] + (1 - test.fast_rcnn_share) * refined
    if test.midn_power and outputs.midn is not None:
        final *= outputs.midn**test.midn_power
    return scores | {FINAL: final}


def mean_deltas(outputs: Outputs) -> Float[Array, "R C 4"] | None:
    """The box correction, where a head has one."""
    deltas = [head.deltas for head in outputs.classifiers if head.deltas is not None]
    return jnp.mean(jnp.stack(deltas), axis=0) if deltas else None


@partial(jax.jit, static_argnums=3)
def class_nms(
    scores: Float[Array, "R C"],
    boxes: Float[Array, "R C 4"] | Float[Array, "R 4"],
    valid: Bool[Array, "R"],
    settings: NmsSettings,
) -> Pairs:
    """Suppression and box voting for each class by itself. The classes may share their boxes."""
    rows, classes = scores.shape
    all_scores = jnp.asarray(scores)
    all_boxes = jnp.asarray(boxes)

    def for_class(label: Array) -> Pairs:
        boxes = all_boxes[:, label] if all_boxes.ndim == 3 else all_boxes
        scores = all_scores[:, label]
        scores = jnp.where(valid & jnp.isfinite(scores), scores, -1)
        if settings.top_k:
            scores, top = jax.lax.top_k(scores, min(settings.top_k, rows))
            boxes = boxes[top]
            chosen = jnp.arange(len(top))
            kept = nms(boxes, scores, scores >= 0, settings.iou_threshold)
        else:
            count = min(settings.most or rows, rows)
            chosen, kept = first_survivors(boxes, scores, scores >= 0, settings.iou_threshold, count)

        found = Pairs(boxes[chosen], scores[chosen], jnp.full(len(chosen), label), kept)
        if settings.vote_threshold:
            return found._replace(boxes=vote_boxes(boxes, jnp.maximum(scores, 0), settings.vote_threshold, chosen))
        return found

    labels = jnp.arange(classes)
    if classes <= _CLASSES_AT_ONCE:
        by_class = jax.vmap(for_class)(labels)
    else:
        by_class = jax.lax.map(for_class, labels, batch_size=_CLASSES_AT_ONCE)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), by_class)


def padded_nms(scores: np.ndarray, boxes: np.ndarray, settings: NmsSettings, device: jax.Device | None) -> Pairs:
    """`class_nms` from the host, for any number of rows."""
    rows = coarse_rows(len(scores))
    valid = np.arange(rows) < len(scores)
    padded = pad_rows(scores, rows), pad_rows(boxes.astype(np.float32), rows), valid
    return class_nms(*jax.device_put(padded, device), settings)
