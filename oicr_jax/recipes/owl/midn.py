"""The MIDN: which of OWL-ViT's boxes hold each class, learnt from the tags alone.

As in the paper it multiplies two streams. One says where there is an object: OWL-ViT knows that, from the class's name
or else from words for everyday things. The other says what is there, and is learnt patch by patch, because every box's
features carry enough of the whole photo to predict its tags. Boxes here are fractions of the photo's sides.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.method.maps import photo_scores

_SURROUNDINGS = 1.5  # the side of the area around a box, in sides of the box
_LEAST_SURROUNDINGS = 0.5  # as a share of the box's area. Beyond the photo's edges they count as background
_LEAST_FIT = 0.01  # so that the names decide until the maps have learnt something
_TINY = 1e-6


class Streams(NamedTuple):
    """What the MIDN multiplies."""

    where: Float[Array, "R C"]
    what: Float[Array, "R C"]
    presence: Float[Array, "C"]

    @property
    def within_photo(self) -> Float[Array, "R C"]:
        """Ranks a class's boxes, whether or not the photo shows the class."""
        return self.where * self.what

    @property
    def scores(self) -> Float[Array, "R C"]:
        return self.within_photo * self.presence


def where_stream(
    name_logits: Float[Array, "R C"], object_logits: Float[Array, "R"], method: ConfigDict
) -> Float[Array, "R C"]:
    """(sigmoid(name) + share x sigmoid(object)) / (1 + share).

    A name that means nothing to OWL-ViT scores low everywhere, and then the everyday things decide.
    """
    is_object = jax.nn.sigmoid(object_logits)[:, None]
    return (jax.nn.sigmoid(name_logits) + method.object_share * is_object) / (1 + method.object_share)


def what_stream(maps: Float[Array, "H W C"], boxes: Float[Array, "R 4"], method: ConfigDict) -> Float[Array, "R C"]:
    return jnp.minimum(box_fit(maps, boxes) + _LEAST_FIT, 1) ** method.fit_power


def presence(maps: Float[Array, "H W C"]) -> Float[Array, "C"]:
    """How sure the maps are that each class is in the photo."""
    rows = maps.reshape(-1, maps.shape[2])
    return photo_scores(rows, jnp.ones(len(rows), bool))


def class_maps(logits: Float[Array, "H W C+1"]) -> Float[Array, "H W C"]:
    return jax.nn.softmax(logits)[..., :-1]


def box_fit(maps: Float[Array, "H W C"], boxes: Float[Array, "R 4"]) -> Float[Array, "R C"]:
    """A map's mean in a box less its mean around it, as a share of its peak, or 0."""
    maps = maps / (maps.max(axis=(0, 1)) + _TINY)
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    reach = (boxes[:, 2:] - centres) * _SURROUNDINGS

    inner_sums, inner_areas = _sums(maps, boxes)
    outer_sums, outer_areas = _sums(maps, jnp.concatenate([centres - reach, centres + reach], axis=1))
    around = (outer_sums - inner_sums) / jnp.maximum(outer_areas - inner_areas, _LEAST_SURROUNDINGS * inner_areas)
    return jnp.maximum(inner_sums / inner_areas - around, 0)


def box_means(grid: Float[Array, "H W D"], boxes: Float[Array, "R 4"]) -> Float[Array, "R D"]:
    """Each cell counts by the area that the box covers of it."""
    sums, areas = _sums(grid, boxes)
    return sums / areas


def cell_shares(boxes: Float[Array, "R 4"], height: int, width: int) -> Float[Array, "R H*W"]:
    """How much of each cell of a grid each box covers."""
    down = _coverage(boxes[:, 1], boxes[:, 3], height)
    across = _coverage(boxes[:, 0], boxes[:, 2], width)
    return (down[:, :, None] * across[:, None]).reshape(len(boxes), -1)


def _sums(grid: Float[Array, "H W D"], boxes: Float[Array, "R 4"]) -> tuple[Float[Array, "R D"], Float[Array, "R 1"]]:
    height, width, depth = grid.shape
    down = _coverage(boxes[:, 1], boxes[:, 3], height)
    across = _coverage(boxes[:, 0], boxes[:, 2], width)
    areas = down.sum(axis=1, keepdims=True) * across.sum(axis=1, keepdims=True) + _TINY

    # Two orders of the same sum. Each is taken where what it holds in between is the smaller.
    if depth < height:
        columns = (down @ grid.reshape(height, -1)).reshape(-1, width, depth)
        return (columns * across[..., None]).sum(axis=1), areas
    return cell_shares(boxes, height, width) @ grid.reshape(-1, depth), areas


def _coverage(starts: Float[Array, "R"], ends: Float[Array, "R"], cells: int) -> Float[Array, "R cells"]:
    edges = jnp.arange(cells)
    return jnp.maximum(jnp.minimum(ends[:, None] * cells, edges + 1) - jnp.maximum(starts[:, None] * cells, edges), 0)
