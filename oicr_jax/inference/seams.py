"""Merges the detections of overlapping views of one photo, so that an object on a seam is counted once.

A view is a tile or the whole photo. A box that reaches an edge between tiles is *cut*: it may show only part of its
object. Three rules decide what stays:

1. An object that is smaller than the tiles' overlap lies whole in some tile. So such small boxes are dropped where they
   are cut, and also from the whole photo, which sees them less sharply.
2. Two views' boxes of one class show the same object if they agree. Where one is cut, they need to agree only in
   the area that both views see.
3. An object takes the best box that is not cut, or else the box around all its pieces. Its score is their highest.

Close-ups come last. What they show takes the place of what was found there before.
"""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from oicr_jax.inference import geometry
from oicr_jax.inference.detections import Detections

_EDGE_MARGIN = 0.02  # a box that ends within this share of a tile's side from its edge is cut
_ROOM = 0.1  # a window shows an object well if it has this share of the object's length to spare on each side
_SAME_OBJECT_IOU = 0.5
_TRUSTED_SHARE = 0.3  # a box that scores less than this share of its object's best has no say in where the object is


class View(NamedTuple):
    window: Int[np.ndarray, "4"]  # in the photo's pixels, as a box
    found: Detections  # likewise


class _Piece(NamedTuple):
    label: int
    score: float
    box: Float[np.ndarray, "4"]
    is_cut: bool


def merge(whole: View, tiles: Sequence[View], overlap: int) -> Detections:
    """Neighbouring tiles share at least `overlap` pixels."""
    windows = np.array([view.window for view in (whole, *tiles)])
    reach = overlap - 2 * _margins(tiles[0].window).max()  # the longest object that some tile surely shows uncut

    is_large = geometry.sides(whole.found.boxes).max(axis=1) > reach
    by_view = [_pieces(whole.found.select(is_large), np.zeros(is_large.sum(), bool))]
    for tile in tiles:
        is_cut = _cut_sides(tile, whole.window)
        is_sliver = (is_cut & (np.tile(geometry.sides(tile.found.boxes), 2) <= reach)).any(axis=1)
        by_view.append(_pieces(tile.found.select(~is_sliver), is_cut[~is_sliver].any(axis=1)))

    return _joined(by_view, windows, whole.found)


def replace(merged: View, close_ups: Sequence[View]) -> Detections:
    """A close-up's cut boxes are dropped, as the object that it was made for lies inside it."""
    is_shown = np.zeros(len(merged.found), bool)
    for close_up in close_ups:
        is_shown |= shows(close_up.window, merged.found.boxes, merged.window)

    kept = [merged.found.select(~is_shown)]
    kept += [view.found.select(np.flatnonzero(~_cut_sides(view, merged.window).any(axis=1))) for view in close_ups]
    by_view = [_pieces(found, np.zeros(len(found), bool)) for found in kept]
    return _joined(by_view, np.array([view.window for view in (merged, *close_ups)]), merged.found)


def shows(
    windows: Int[np.ndarray, "*N 4"], boxes: Float[np.ndarray, "*N 4"], photo: Int[np.ndarray, "4"]
) -> Bool[np.ndarray, "*N"]:
    """Whether a box lies in a window with room to spare, as far as the photo has that room."""
    room = np.maximum(_ROOM * geometry.sides(boxes).max(axis=-1, keepdims=True), 2 * _margins(windows))
    spare = (boxes - windows) * (1, 1, -1, -1)
    return ((spare >= room) | (windows == photo)).all(axis=-1)


def _joined(by_view: Sequence[Sequence[_Piece]], windows: Int[np.ndarray, "V 4"], like: Detections) -> Detections:
    pieces = [piece for own in by_view for piece in own]
    objects = list(_objects(pieces, _links(by_view, windows)))
    return Detections(
        boxes=np.array([_box_of(members) for members in objects], np.float32).reshape(-1, 4),
        scores=np.array([members[0].score for members in objects], np.float32),
        labels=np.array([members[0].label for members in objects], like.labels.dtype),
        classes=like.classes,
    )


def _pieces(found: Detections, is_cut: Bool[np.ndarray, "N"]) -> list[_Piece]:
    rows = zip(found.labels.tolist(), found.scores.tolist(), found.boxes, is_cut.tolist(), strict=True)
    return [_Piece(*row) for row in rows]


def _cut_sides(tile: View, photo: Int[np.ndarray, "4"]) -> Bool[np.ndarray, "N 4"]:
    """The photo's own edges cut nothing."""
    is_at_edge = np.abs(tile.found.boxes - tile.window) <= _margins(tile.window)
    return is_at_edge & (tile.window != photo)


def _links(by_view: Sequence[Sequence[_Piece]], windows: Int[np.ndarray, "V 4"]) -> dict[int, list[int]]:
    """For each piece, those of other views that show the same object. Pieces are numbered through all the views."""
    starts = np.cumsum([0, *map(len, by_view)])
    boxes = [np.array([piece.box for piece in own]).reshape(-1, 4) for own in by_view]
    labels = [np.array([piece.label for piece in own], int) for own in by_view]
    is_cut = [np.array([piece.is_cut for piece in own], bool) for own in by_view]

    links = collections.defaultdict(list)
    for a, window in enumerate(windows):
        shared = geometry.clipped(windows, window)
        for b in np.flatnonzero(geometry.areas(shared[:a]) > 0):
            shared_iou = geometry.iou(geometry.clipped(boxes[a], shared[b]), geometry.clipped(boxes[b], shared[b]))
            iou = np.where(is_cut[a][:, None] | is_cut[b], shared_iou, geometry.iou(boxes[a], boxes[b]))
            is_same = (iou > _SAME_OBJECT_IOU) & (labels[a][:, None] == labels[b])
            for first, second in (np.argwhere(is_same) + np.array([starts[a], starts[b]])).tolist():
                links[first].append(second)
                links[second].append(first)
    return links


def _objects(pieces: Sequence[_Piece], links: dict[int, list[int]]) -> Iterator[list[_Piece]]:
    """The best piece that is left starts each object. A cut piece leads on to the views beyond it."""
    ranking = sorted(range(len(pieces)), key=lambda index: -pieces[index].score)
    taken = set()
    for first in ranking:
        if first in taken:
            continue

        taken.add(first)
        members = [first]
        for member in members:  # it grows meanwhile
            if member != first and not (pieces[member].is_cut and _is_trusted(pieces[member], pieces[first])):
                continue
            others = [other for other in links.get(member, ()) if other not in taken]
            taken.update(others)
            members += others
        yield [pieces[member] for member in members]


def _box_of(members: Sequence[_Piece]) -> Float[np.ndarray, "4"]:
    trusted = [piece for piece in members if _is_trusted(piece, members[0])]
    if uncut := [piece for piece in trusted if not piece.is_cut]:
        return max(uncut, key=lambda piece: piece.score).box

    boxes = np.array([piece.box for piece in trusted])
    return np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])


def _is_trusted(piece: _Piece, best: _Piece) -> bool:
    return piece.score >= _TRUSTED_SHARE * best.score


def _margins(window: Int[np.ndarray, "*N 4"]) -> Float[np.ndarray, "*N 4"]:
    return np.tile(_EDGE_MARGIN * geometry.sides(window), 2)
