"""A map's edges are a patch wide. Superpixels move them to the photo's own, for seeds and for detections alike.

Positions here are continuous and count cells: the first patch covers 0 to 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float, Int

from oicr_jax.recipes.patches.candidates import superpixel_means

_SAMPLES = 48  # along each side of a box with its margins
_MARGIN = 0.2  # of a box's side
_THINNEST = 2  # samples
_FLOOR = 0.6  # of the map's mean in the margin
_OUTWARDS = 0.75  # of the pull
_LEAD_POWER = 3  # the higher, the fewer boxes follow a mask that runs past their margin


class SharpMaps(NamedTuple):
    """A blend of each class's map, enlarged bilinearly, and of its mean over the superpixel."""

    maps: Float[Array, "H W C"]
    extent: Int[Array, "2"]
    superpixels: Int[Array, "h w"]
    means: Float[Array, "MOST C"]
    sharpness: float  # the share of the means

    @classmethod
    def of(cls, maps: Array, extent: Array, superpixels: Array, sharpness: float) -> "SharpMaps":
        return cls(maps, extent, superpixels, superpixel_means(maps, extent, superpixels), sharpness)

    def at(self, label: Array, y: Array, x: Array) -> Array:
        """The arguments broadcast. Outside the photo all is 0."""
        rows, columns = self.extent

        # The classes' maps one below the other, so that one lookup serves them all.
        stacked = jnp.moveaxis(self.maps, 2, 0).reshape(-1, self.maps.shape[1])
        stacked_y = jnp.clip(y - 0.5, 0, rows - 1) + label * len(self.maps)
        stacked_x = jnp.clip(x - 0.5, 0, columns - 1)
        blurred = map_coordinates(stacked, jnp.broadcast_arrays(stacked_y, stacked_x), order=1, mode="nearest")

        zoom = len(self.superpixels) // len(self.maps)
        superpixel = self.superpixels[(y * zoom).astype(int), (x * zoom).astype(int)]
        sharp = self.means[superpixel, label]

        is_inside = (y >= 0) & (y < rows) & (x >= 0) & (x < columns)
        return jnp.where(is_inside, blurred + self.sharpness * (sharp - blurred), 0)


def tightened(
    boxes: Float[Array, "N 4"], labels: Int[Array, "N"], maps: SharpMaps, cut: float, pull: float, lead: Array
) -> tuple[Float[Array, "N 4"], Float[Array, "N"]]:
    """Moves each box's sides towards the edges of its object, and gives the share of the object that it then holds.

    The object is a mask within the box and a margin around it: where the class's map is more than `cut` of the way
    from a floor to its peak. The floor follows the margin, so it rises in a crowd. A side moves by the share `pull` of
    its way to the mask's end, and outwards by less. A mask that reaches past the margin may be a neighbour, so only a
    box whose `lead`, its score over its class's best, is near 1 follows it there.
    """
    sides = boxes[:, 2:] - boxes[:, :2]
    start = boxes[:, :2] - _MARGIN * sides
    step = sides * (1 + 2 * _MARGIN) / _SAMPLES
    points = start[..., None] + step[..., None] * (jnp.arange(_SAMPLES) + 0.5)  # by box, x or y, and sample

    def inside(boxes: Array) -> Array:
        within = (points >= boxes[:, :2, None]) & (points <= boxes[:, 2:, None])
        return within[:, 1, :, None] & within[:, 0, None]

    values = maps.at(labels[:, None, None], points[:, 1, :, None], points[:, 0, None])
    floor = _FLOOR * jnp.nan_to_num(values.mean(axis=(1, 2), keepdims=True, where=~inside(boxes)))
    peak = values.max(axis=(1, 2), keepdims=True)
    mask = values > floor + cut * (peak - floor)

    filled = jnp.stack([mask.sum(axis=1), mask.sum(axis=2)], axis=1) >= _THINNEST  # the columns, then the rows
    first = filled.argmax(axis=2)
    last = _SAMPLES - filled[..., ::-1].argmax(axis=2)
    mask_boxes = jnp.hstack([start + first * step, start + last * step])
    moves = (mask_boxes - boxes) * jnp.tile(filled.any(axis=2), 2)

    is_inwards = moves * jnp.array([1, 1, -1, -1]) > 0
    ends_in_margin = jnp.hstack([first > 0, last < _SAMPLES])
    outwards = _OUTWARDS * jnp.where(ends_in_margin, 1, lead[:, None] ** _LEAD_POWER)
    boxes += pull * moves * jnp.where(is_inwards, 1, outwards)

    share_held = (mask & inside(boxes)).sum(axis=(1, 2)) / jnp.maximum(mask.sum(axis=(1, 2)), 1)
    return boxes, share_held
