"""Any frozen backbone's grid of features. It does not depend on proposals or tags, so it outlives changes to them."""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Sequence

import cv2
import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base.cache import ArrayCache, arrays_digest, digest
from oicr_jax.base.parallel import parallel_map
from oicr_jax.base.sharing import fill_together
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import AnyArray, Frame, View
from oicr_jax.features.stage import FrozenFeatures
from oicr_jax.features.superpixels import Outline, find_regions, in_view_pixels
from oicr_jax.models.backbones import FrozenBackbone
from oicr_jax.ops.superpixels import candidate_boxes

_LARGEST = float(np.finfo(np.float16).max)
_OUTLINES_PER_EXCHANGE = 128  # for each host
_candidate_boxes = jax.jit(candidate_boxes, static_argnums=4)


def half_precision(features: AnyArray) -> AnyArray:
    return features.clip(-_LARGEST, _LARGEST).astype(np.float16)


class FeatureGrids(FrozenFeatures):
    """[h, w, D] in float16, and beside it the photo's `Outline`. A view's extent counts cells, not pixels."""

    entry_name = "grid"

    def __init__(self, backbone: FrozenBackbone, most_candidates: int = 2048, by_colour: bool = False) -> None:
        super().__init__(cell=1)
        self.backbone, self._outlines = backbone, ArrayCache("proposals")
        self._most_candidates, self._by_colour = most_candidates, by_colour

    def groups(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heads pool exact areas, so every box is run, as it is in a batch of photos."""
        return np.arange(len(boxes)), np.arange(len(boxes))

    def frames(self, photo: Size, settings: ConfigDict) -> list[Frame]:
        return [frame.in_cells_of(self.backbone.stride, photo) for frame in super().frames(photo, settings)]

    def compute(self, image: np.ndarray, proposals: np.ndarray, frame: Frame, device: jax.Device | None) -> np.ndarray:
        return half_precision(self.backbone(photos.resize(image, *frame.size), device))

    def key(self, example: Example, proposals: np.ndarray, frame: Frame) -> str:
        return digest(self._identity, example.digest, frame.size)

    def size(self, proposals: np.ndarray, frame: Frame) -> int:
        return 2 * self.backbone.width * frame.size[0] * frame.size[1] // self.backbone.stride**2

    def view(
        self, loaded: np.ndarray, frame: Frame, boxes: np.ndarray, kept: np.ndarray, shape: Size, rows: int
    ) -> View:
        """Pads to a square, so that upright and lying photos share a program."""
        grid, extent = self.squared(
            loaded[:, ::-1] if frame.flipped else loaded, -(-max(shape) // self.backbone.stride)
        )
        return View.of(grid, (extent[0], extent[1]), boxes[kept], rows)

    @staticmethod
    def squared(grid: np.ndarray, side: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The padded grid, and its extent."""
        (height, width, channels), side = grid.shape, side or max(grid.shape[:2])
        padded = np.zeros((side, side, channels), grid.dtype)
        padded[:height, :width] = grid
        return padded, np.array([height, width], np.int32)

    def outline(
        self,
        photo: Example | np.ndarray,
        frame: Frame,
        grid: np.ndarray | None = None,
        device: jax.Device | None = None,
    ) -> Outline:
        """`grid` is what `load` gives, if that is at hand."""
        key = "" if isinstance(photo, np.ndarray) else self._outline_key(photo, frame)
        if key and (entry := self._outlines.get(key)):
            return Outline(**entry)
        grid = self.load(photo, np.zeros(0), frame, device) if grid is None else grid
        image = photo if isinstance(photo, np.ndarray) else photos.read_photo(photo.photo, max(frame.size))
        superpixels, pairs, colours = find_regions(image, (grid.shape[0], grid.shape[1]))
        inputs = jax.device_put((*self.squared(grid), superpixels, pairs), device)
        found = _candidate_boxes(*inputs, self._most_candidates, colours if self._by_colour else None)
        boxes, valid = jax.device_get(found)
        outline = Outline(superpixels, boxes[valid])
        if key:
            self._outlines.put(key, outline._asdict())
        return outline

    def proposals(self, candidates: np.ndarray, frame: Frame) -> np.ndarray:
        """An outline's candidates, in the photo's pixels."""
        stride = self.backbone.stride
        return frame.to_photo(in_view_pixels(candidates, max(frame.size) // stride, stride))

    def outlined(self, examples: Sequence[Example], settings: ConfigDict) -> list[Example]:
        """Fills the cache of outlines. The examples that have no proposals get their outline's."""
        frames = [self.frames((example.height, example.width), settings)[0] for example in examples]
        pairs = {self._outline_key(*pair): pair for pair in zip(examples, frames, strict=True)}
        turns = itertools.cycle(jax.local_devices())

        def entry(key: str) -> dict[str, np.ndarray]:
            return self.outline(*pairs[key], device=next(turns))._asdict()

        def completed(pair: tuple[Example, Frame]) -> Example:
            example, frame = pair
            if len(example.proposals()):
                return example
            proposals = functools.partial(self.proposals, self.outline(example, frame).candidates, frame)
            return dataclasses.replace(example, proposals=proposals)

        fill_together(self._outlines, [*pairs], entry, "Superpixels", 0, _OUTLINES_PER_EXCHANGE)
        return [*parallel_map(completed, zip(examples, frames, strict=True))]

    def _outline_key(self, example: Example, frame: Frame) -> str:
        return digest(self.key(example, np.zeros(0), frame), self._most_candidates, self._by_colour, _outline_code())

    @functools.cached_property
    def _identity(self) -> str:
        """The weights, and their features for a fixed picture: these change if the code or a setting does."""
        side = 4 * self.backbone.stride
        probe = self.backbone(np.random.default_rng(0).integers(0, 256, (side, side, 3), np.uint8))
        return arrays_digest({"probe": probe, **self.backbone.weights})


@functools.cache
def _outline_code() -> str:
    """A fork that changes the superpixels or their merging must not get the old ones back."""
    sources = [inspect.getsource(inspect.getmodule(part) or part) for part in (find_regions, candidate_boxes)]
    return digest(cv2.__version__, sources)
