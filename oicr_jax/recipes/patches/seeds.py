"""The box heads' first seeds: boxes around the strong regions of each tag's second map."""

from collections.abc import Sequence

import cv2
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.parallel import parallel_map
from oicr_jax.data.example import Example
from oicr_jax.data.views import pad_rows
from oicr_jax.method.seeds import Seeds
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes.patches.edges import SharpMaps
from oicr_jax.recipes.patches.outlines import OutlinedGrids

_LEAST_MASS = 0.1  # of a further region, as a share of the heaviest one's
_LEAST_PEAK = 0.7  # of a further region, as a share of the map's
_NARROWEST_BRIDGE = 3  # pixels
_NO_BOXES = np.zeros((0, 4), np.float32)


def map_seeds(
    blueprint: Blueprint, weights: Weights, examples: Sequence[Example], source: OutlinedGrids, config: ConfigDict
) -> list[Seeds]:
    settings = config.maps
    weights = jax.device_put(weights)

    @jax.jit
    def sharp_maps(weights: Weights, grid: Array, extent: Array, superpixels: Array) -> SharpMaps:
        maps = blueprint.bind(weights).second_maps(grid, extent)
        return SharpMaps.of(maps, extent, superpixels, settings.sharpness)

    def seeds_of(example: Example) -> tuple[np.ndarray, ...]:
        frame = source.frames((example.height, example.width), config.train)[0]
        grid, extent = source.squared(source.load(example, _NO_BOXES, frame))
        maps = sharp_maps(weights, grid, extent, source.outline(example, frame).superpixels)

        boxes = [_NO_BOXES]
        labels = []
        for tag in example.tags:
            regions = region_boxes(np.asarray(_whole_map(maps, tag)), settings.cut, settings.seeds_per_tag)
            boxes.append(source.in_photo_pixels(regions, frame))
            labels += [tag] * len(regions)

        scores = np.ones(len(labels), np.float32)
        return np.concatenate(boxes), np.array(labels, np.int32), scores, scores > 0

    found = []
    with console.progress("Seeds", len(examples)) as advance:
        for parts in parallel_map(seeds_of, examples):
            found.append(parts)
            advance()

    slots = max(1, *(len(boxes) for boxes, *_ in found))
    return [Seeds._make(pad_rows(part, slots) for part in parts) for parts in found]


def region_boxes(values: Float[np.ndarray, "h w"], cut: float, most: int) -> Float[np.ndarray, "S 4"]:
    """Cuts a map at `cut` times its peak, and through its thin bridges. The heaviest region comes first."""
    peak = values.max()
    mask = ((values >= cut * peak) & (values > 0)).astype(np.uint8)
    opened = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((_NARROWEST_BRIDGE, _NARROWEST_BRIDGE), np.uint8))
    _, regions, stats, _ = cv2.connectedComponentsWithStats(opened if opened.any() else mask, connectivity=4)
    masses = np.bincount(regions.ravel(), values.ravel())[1:]  # region 0 is the background

    boxes: list[tuple[int, ...]] = []
    for index in np.argsort(-masses, kind="stable")[:most]:
        is_heavy = masses[index] >= _LEAST_MASS * masses.max()
        is_high = values[regions == index + 1].max() >= _LEAST_PEAK * peak
        if (is_heavy and is_high) or not boxes:
            x, y, width, height, _ = stats[index + 1]
            boxes.append((x, y, x + width - 1, y + height - 1))
    return np.array(boxes, np.float32).reshape(-1, 4)


@jax.jit
def _whole_map(maps: SharpMaps, label: Array) -> Float[Array, "h w"]:
    """At the centre of each pixel of the superpixels' map."""
    pixels = len(maps.superpixels)
    centres = (jnp.arange(pixels) + 0.5) * len(maps.maps) / pixels
    return maps.at(label, centres[:, None], centres)
