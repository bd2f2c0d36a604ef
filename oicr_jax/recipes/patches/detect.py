"""Detection in one photo, as pure functions. Boxes pass between the steps in the photo's own pixels."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int
from ml_collections import ConfigDict

from oicr_jax.data.views import View
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.postprocess import NmsResult, NmsSettings, calibrated, class_nms, head_scores, mean_deltas
from oicr_jax.inference.predictor import Scored
from oicr_jax.ops.boxes import clip_boxes, decode_boxes, from_edges, rescale_boxes, to_edges
from oicr_jax.recipes.patches.candidates import candidate_boxes
from oicr_jax.recipes.patches.edges import SharpMaps, nesting, tightened
from oicr_jax.recipes.patches.networks import BoxHeads
from oicr_jax.recipes.patches.superpixels import Regions, in_view_pixels

_TIGHTENED = 100  # of a photo's boxes, the best that move to the maps' edges


class Features(NamedTuple):
    """Of one scale."""

    grid: Float[Any, "side side D"]
    extent: Int[Any, "2"]  # the rows and columns that are not padding


class Boxes(NamedTuple):
    boxes: Float[Any, "R 4"]
    valid: Bool[Any, "R"]


class Photo(NamedTuple):
    """All that detection needs of one."""

    size: Float[Any, "2"]  # its height and width in pixels
    scales: tuple[Features, ...]
    regions: Regions  # on the first scale
    given: Boxes  # the caller's proposals or Selective Search's, if there are any


def detect(
    network: BoxHeads, photo: Photo, config: ConfigDict, merges: bool, room: int, with_heads: bool
) -> dict[str, NmsResult]:
    """Candidates, scores and the last steps. With `merges`, the superpixels' boxes join the given ones."""
    boxes = find_candidates(photo, config, network.backbone.stride) if merges else photo.given
    scored = score(network, photo, boxes, config.test, room)
    final = postprocess(photo, scored, boxes.valid, config, room)

    heads = [head for head in scored.scores if head != FINAL] if with_heads else []
    settings = NmsSettings.of(config.test, room)
    return {head: class_nms(scored.scores[head], *boxes, settings) for head in heads} | {FINAL: final}


def find_candidates(photo: Photo, config: ConfigDict, stride: int) -> Boxes:
    """The boxes of merged superpixels, and after them the given ones."""
    grid, extent = photo.scales[0]
    superpixels, pairs, colours = photo.regions
    colours_used = colours if config.proposals.merge_by_colour else None
    boxes, valid = candidate_boxes(grid, extent, superpixels, pairs, config.proposals.max_count, colours_used)

    boxes = in_view_pixels(boxes, len(grid), stride)
    boxes = rescale_boxes(boxes, from_size=extent * stride, to_size=photo.size)
    return Boxes(jnp.vstack([boxes, photo.given.boxes]), jnp.append(valid, photo.given.valid))


def score(network: BoxHeads, photo: Photo, boxes: Boxes, test: ConfigDict, room: int) -> Scored:
    """The mean over the scales and flips. Its `extras` are the first view's maps."""
    flips = (False, True) if test.flip else (False,)
    views = [
        _score_view(network, features, photo.size, boxes, flipped, test, room)
        for features in photo.scales
        for flipped in flips
    ]
    mean = jax.tree.map(lambda *parts: sum(parts) / len(parts), *(view._replace(extras=None) for view in views))
    return mean._replace(thresholds=network.thresholds[...], extras=views[0].extras)


def postprocess(photo: Photo, scored: Scored, valid: Bool[Array, "R"], config: ConfigDict, room: int) -> NmsResult:
    """NMS and box voting. Then the best boxes are tightened, and each class's threshold is moved to 0.5."""
    assert scored.boxes is not None and scored.thresholds is not None
    boxes = clip_boxes(scored.boxes, photo.size)
    found = class_nms(scored.scores[FINAL], boxes, valid, NmsSettings.of(config.test, room))
    found = _tighten_best(found, scored.extras, photo, config)
    return found._replace(scores=calibrated(found.scores, scored.thresholds[:, None]))


def _score_view(
    network: BoxHeads, features: Features, size: Array, boxes: Boxes, flipped: bool, test: ConfigDict, room: int
) -> Scored:
    grid, extent = features
    view_size = extent * network.backbone.stride
    in_view = _mirrored(boxes.boxes, size) if flipped else boxes.boxes
    in_view = rescale_boxes(in_view, from_size=size, to_size=view_size)
    if flipped:
        grid = jnp.roll(grid[:, ::-1], extent[1], axis=1)  # the padding stays on the right

    outputs, maps = network(View(grid, extent, in_view, boxes.valid), train=False, room=room)
    scores = head_scores(outputs, test)
    deltas = mean_deltas(outputs)
    if deltas is None:
        return Scored(scores, boxes.boxes[:, None].repeat(network.classes, axis=1), extras=maps)

    corrected = decode_boxes(in_view[:, None], deltas)
    corrected = rescale_boxes(corrected, from_size=view_size, to_size=size)
    return Scored(scores, _mirrored(corrected, size) if flipped else corrected, extras=maps)


def _mirrored(boxes: Float[Array, "... 4"], size: Array) -> Float[Array, "... 4"]:
    x1, y1, x2, y2 = jnp.moveaxis(boxes, -1, 0)
    last_column = size[1] - 1
    return jnp.stack([last_column - x2, y1, last_column - x1, y2], axis=-1)


def _tighten_best(found: NmsResult, maps: Float[Array, "H W C"], photo: Photo, config: ConfigDict) -> NmsResult:
    """The best boxes move to the maps' edges. Those that hold only a part, or nest with a better box, lose score."""
    count = min(_TIGHTENED, found.kept.size)
    _, best = jax.lax.top_k(jnp.where(found.kept, found.scores, -1).ravel(), count)
    labels, ranks = jnp.unravel_index(best, found.kept.shape)

    extent = photo.scales[0].extent
    boxes = rescale_boxes(to_edges(found.boxes[labels, ranks]), from_size=photo.size, to_size=extent)
    scores = jnp.where(found.kept, found.scores, 0)[labels, ranks]

    if config.test.edge_pull:
        sharp = SharpMaps.of(maps, extent, photo.regions.superpixels, config.maps.sharpness)
        lead = scores / jnp.maximum(found.scores.max(axis=1), 1e-30)[labels]
        boxes, share_held = tightened(boxes, labels, sharp, config.maps.cut, config.test.edge_pull, lead)
        scores *= share_held
    scores *= 1 - config.test.nesting_penalty * nesting(boxes, scores, labels) ** 2

    boxes = from_edges(rescale_boxes(boxes, from_size=extent, to_size=photo.size))
    boxes = clip_boxes(boxes, photo.size)
    boxes = boxes.at[:, 2:].max(boxes[:, :2])  # a box under one pixel must not turn inside out
    return NmsResult(found.boxes.at[labels, ranks].set(boxes), found.scores.at[labels, ranks].set(scores), found.kept)
