"""For training: each photo's features, and beside them in the cache its superpixels and candidate boxes."""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import jax
import numpy as np
from jaxtyping import Int, UInt8
from ml_collections import ConfigDict

from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.parallel import parallel_map
from oicr_jax.base.sharing import fill_together
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.views import Frame
from oicr_jax.features.grids import FeatureGrids
from oicr_jax.models.backbones import FrozenBackbone, bind_backbone
from oicr_jax.models.weights import Weights, under
from oicr_jax.recipes.patches import candidates, superpixels

_OUTLINES_PER_EXCHANGE = 128  # for each host
_NO_BOXES = np.zeros((0, 4), np.float32)
_candidate_boxes = jax.jit(candidates.candidate_boxes, static_argnums=4)


class Outline(NamedTuple):
    superpixels: Int[np.ndarray, "h w"]  # padded to a square
    candidates: UInt8[np.ndarray, "R 4"]  # in the pixels of that map


class OutlinedGrids(FeatureGrids):
    def __init__(self, backbone: FrozenBackbone, most_candidates: int, by_colour: bool) -> None:
        super().__init__(backbone)
        self._most_candidates = most_candidates
        self._by_colour = by_colour
        self._outlines = ArrayCache("proposals")

    @classmethod
    def of(cls, config: ConfigDict, weights: Weights) -> "OutlinedGrids":
        backbone = bind_backbone(config.model, under("backbone", weights))
        return cls(backbone, config.proposals.max_count, config.proposals.merge_by_colour)

    def find_outline(self, image: np.ndarray, grid: np.ndarray, device: jax.Device | None = None) -> Outline:
        regions = superpixels.find_regions(image, (grid.shape[0], grid.shape[1]))
        inputs = jax.device_put((*self.squared(grid), regions.superpixels, regions.pairs), device)
        colours = regions.colours if self._by_colour else None
        boxes, valid = jax.device_get(_candidate_boxes(*inputs, self._most_candidates, colours))
        return Outline(regions.superpixels, boxes[valid])

    def outline(self, example: Example, frame: Frame, device: jax.Device | None = None) -> Outline:
        key = self._outline_key(example, frame)
        if entry := self._outlines.get(key):
            return Outline(**entry)

        image = photos.read_photo(example.photo, max(frame.size))
        outline = self.find_outline(image, self.load(example, _NO_BOXES, frame, device), device)
        self._outlines.put(key, outline._asdict())
        return outline

    def in_photo_pixels(self, boxes: np.ndarray, frame: Frame) -> np.ndarray:
        """From the pixels of an outline's map."""
        stride = self.backbone.stride
        return frame.to_photo(superpixels.in_view_pixels(boxes, max(frame.size) // stride, stride))

    def with_candidates(self, examples: Sequence[Example], train: ConfigDict) -> list[Example]:
        """Fills the cache of outlines. The examples that have no proposals get their outline's."""
        pairs = [(example, self.frames((example.height, example.width), train)[0]) for example in examples]
        by_key = {self._outline_key(*pair): pair for pair in pairs}
        devices = itertools.cycle(jax.local_devices())

        def entry(key: str) -> dict[str, np.ndarray]:
            return self.outline(*by_key[key], next(devices))._asdict()

        def completed(pair: tuple[Example, Frame]) -> Example:
            example, frame = pair
            if len(example.proposals()):
                return example
            proposals = functools.partial(self.in_photo_pixels, self.outline(example, frame).candidates, frame)
            return dataclasses.replace(example, proposals=proposals)

        fill_together(self._outlines, [*by_key], entry, "Superpixels", 0, _OUTLINES_PER_EXCHANGE)
        return [*parallel_map(completed, pairs)]

    def _outline_key(self, example: Example, frame: Frame) -> str:
        return digest(self.key(example, _NO_BOXES, frame), self._most_candidates, self._by_colour, _outline_code())


@functools.cache
def _outline_code() -> str:
    """A fork that changes the superpixels or their merging must not get the old ones back."""
    return digest(cv2.__version__, inspect.getsource(superpixels), inspect.getsource(candidates))
