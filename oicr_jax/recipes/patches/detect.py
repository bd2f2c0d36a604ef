"""Detection in one photo, as pure functions. Boxes pass between the steps in the photo's own pixels."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int
from ml_collections import ConfigDict

from oicr_jax.data.views import View
from oicr_jax.inference.batches import PaddedBoxes
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.postprocess import NmsSettings, Scored, class_nms, head_scores, mean_deltas
from oicr_jax.method.thresholds import calibrated
from oicr_jax.ops.boxes import clip_boxes, decode_boxes, from_edges, rescale_boxes, to_edges
from oicr_jax.ops.nms import nesting_factors
from oicr_jax.ops.pairs import Pairs
from oicr_jax.recipes.patches.candidates import candidate_boxes
from oicr_jax.recipes.patches.edges import SharpMaps, tightened
from oicr_jax.recipes.patches.networks import BoxHeads
from oicr_jax.recipes.patches.superpixels import Regions, in_view_pixels

_TIGHTENED = 100  # of a photo's boxes, the best that move to the maps' edges

Maps = Float[Array, "H W C"]


class Features(NamedTuple):
    """Of one scale."""

    grid: Float[Any, "side side D"]
    extent: Int[Any, "2"]  # the rows and columns that are not padding


class Photo(NamedTuple):
    """All that detection needs of one."""

    size: Float[Any, "2"]  # its height and width in pixels
    scales: tuple[Features, ...]
    regions: Regions  # on the first scale
    given: PaddedBoxes  # the caller's proposals or Selective Search's, if there are any


def detect(
    network: BoxHeads, photo: Photo, config: ConfigDict, merges: bool, room: int, with_heads: bool
) -> dict[str, Pairs]:
    """With `merges`, the superpixels' boxes join the given ones. `room` multiplies the lengths of the shortlists."""
    boxes = find_candidates(photo, config, network.backbone.stride) if merges else photo.given
    scored, maps = score(network, photo, boxes, config.test, room)
    assert scored.boxes is not None

    settings = NmsSettings.of(config.test, room)
    found = class_nms(scored.scores[FINAL], clip_boxes(scored.boxes, photo.size), boxes.valid, settings)
    found = _tighten_best(found, maps, photo, config)
    final = found._replace(scores=calibrated(found.scores, network.thresholds[...][found.labels]))

    heads = [head for head in scored.scores if head != FINAL] if with_heads else []
    return {head: class_nms(scored.scores[head], *boxes, settings) for head in heads} | {FINAL: final}


def find_candidates(photo: Photo, config: ConfigDict, stride: int) -> PaddedBoxes:
    """The boxes of merged superpixels, and after them the given ones."""
    grid, extent = photo.scales[0]
    superpixels, pairs, colours = photo.regions
    colours_used = colours if config.proposals.merge_by_colour else None
    boxes, valid = candidate_boxes(grid, extent, superpixels, pairs, config.proposals.max_count, colours_used)

    boxes = in_view_pixels(boxes, len(grid), stride)
    boxes = rescale_boxes(boxes, from_size=extent * stride, to_size=photo.size)
    return PaddedBoxes(jnp.vstack([boxes, photo.given.boxes]), jnp.append(valid, photo.given.valid))


def score(network: BoxHeads, photo: Photo, boxes: PaddedBoxes, test: ConfigDict, room: int) -> tuple[Scored, Maps]:
    """The mean over the scales and flips, and the first view's maps."""
    flips = (False, True) if test.flip else (False,)
    views = [
        _score_view(network, features, photo.size, boxes, flipped, test, room)
        for features in photo.scales
        for flipped in flips
    ]
    scored, maps = zip(*views, strict=True)
    return jax.tree.map(lambda *parts: sum(parts) / len(parts), *scored), maps[0]


def _score_view(
    network: BoxHeads, features: Features, size: Array, boxes: PaddedBoxes, flipped: bool, test: ConfigDict, room: int
) -> tuple[Scored, Maps]:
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
        return Scored(scores, boxes.boxes[:, None].repeat(network.classes, axis=1)), maps

    corrected = decode_boxes(in_view[:, None], deltas)
    corrected = rescale_boxes(corrected, from_size=view_size, to_size=size)
    return Scored(scores, _mirrored(corrected, size) if flipped else corrected), maps


def _mirrored(boxes: Float[Array, "... 4"], size: Array) -> Float[Array, "... 4"]:
    x1, y1, x2, y2 = jnp.moveaxis(boxes, -1, 0)
    last_column = size[1] - 1
    return jnp.stack([last_column - x2, y1, last_column - x1, y2], axis=-1)


def _tighten_best(found: Pairs, maps: Maps, photo: Photo, config: ConfigDict) -> Pairs:
    """The best boxes move to the maps' edges. Those that hold only a part, or nest with a better box, lose score."""
    _, best = jax.lax.top_k(jnp.where(found.kept, found.scores, -1), min(_TIGHTENED, len(found.kept)))
    labels = found.labels[best]
    scores = jnp.where(found.kept, found.scores, 0)[best]

    extent = photo.scales[0].extent
    boxes = rescale_boxes(to_edges(found.boxes[best]), from_size=photo.size, to_size=extent)
    if config.test.edge_pull:
        sharp = SharpMaps.of(maps, extent, photo.regions.superpixels, config.maps.sharpness)
        class_bests = jax.ops.segment_max(found.scores, found.labels, maps.shape[2])
        lead = scores / jnp.maximum(class_bests, 1e-30)[labels]
        boxes, share_held = tightened(boxes, labels, sharp, config.maps.cut, config.test.edge_pull, lead)
        scores *= share_held
    boxes = from_edges(rescale_boxes(boxes, from_size=extent, to_size=photo.size))

    outranks = (labels[:, None] == labels) & (scores[:, None] > scores)
    scores *= nesting_factors(boxes, outranks, config.test.nesting_penalty)

    boxes = clip_boxes(boxes, photo.size)
    boxes = boxes.at[:, 2:].max(boxes[:, :2])  # a box under one pixel must not turn inside out
    return found._replace(boxes=found.boxes.at[best].set(boxes), scores=found.scores.at[best].set(scores))
