"""One DINOv2 detector on batches of photos. From pixels to final boxes, nothing returns to the host."""

import collections
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from oicr_jax.base.runtime import compiler_options
from oicr_jax.config import flatten
from oicr_jax.data import photos
from oicr_jax.data.proposals.search import adds_search, search_proposals
from oicr_jax.data.shapes import Size
from oicr_jax.data.views import pad_rows
from oicr_jax.features.grids import FeatureGrids, half_precision
from oicr_jax.features.superpixels import find_regions, in_view_pixels
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.scoring import Scorer
from oicr_jax.inference.suppression import Survivors, nms_settings, polish, suppress
from oicr_jax.inference.traces import traced_once
from oicr_jax.models.backbones.dinov2 import Dinov2, Patches, attentions_for, patch_tokens
from oicr_jax.models.backbones.dinov2.layers import Attention
from oicr_jax.models.weights import Weights, under
from oicr_jax.ops.superpixels import candidate_boxes

_ACCELERATOR_BATCH = 8


class Layout(NamedTuple):
    """What the heads need beside the features. Sizes are a height and a width."""

    extent: Any  # in cells
    photo: Any  # in pixels
    superpixels: Any
    pairs: Any
    colours: Any
    searched: Any  # Selective Search's boxes in the view's pixels, with no rows where it is left out
    is_searched: Any  # false for their padding


Prepared = tuple[Patches, Layout]


class BatchedDetector:
    """A batch is always full and its photos are of one padded length, so no photo's result depends on another."""

    def __init__(self, scorer: Scorer) -> None:
        assert isinstance(scorer.source, FeatureGrids) and isinstance(scorer.source.backbone, Dinov2)
        self.scorer, self.config, self.backbone = scorer, scorer.config, scorer.source.backbone
        self.batch_size = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_BATCH
        self.devices, self._turn = jax.local_devices(), 0
        self._jit = functools.partial(jax.jit, compiler_options=compiler_options(self.config.deterministic))
        # Two programs, as only the first depends on the padded length.
        self.grids, self.heads = self._jit(self._grids, static_argnums=(0, 1)), self._jit(_for_each(self._survivors))

    def cache_trace(self) -> None:
        """For the command alone: a program that imports the package may have patched it, which no key would show."""
        heads = traced_once(_for_each(self._survivors), flatten(self.config))
        self.heads = self._jit(lambda *arguments: Survivors(*heads(*arguments)))

    @staticmethod
    def suits(scorers: Sequence[Scorer]) -> bool:
        config, backbone = scorers[0].config, getattr(scorers[0].source, "backbone", None)
        has_one_view = len(scorers) == 1 and len(config.test.scales) == 1 and not config.test.flip
        return has_one_view and config.proposals.method == "superpixels" and isinstance(backbone, Dinov2)

    def prepare(self, image: np.ndarray, size: Size) -> Prepared:
        """The host's part, for any thread. `image` may be a smaller copy of a photo of that `size`."""
        (frame,) = self.scorer.source.frames(size, self.config.test)
        extent = frame.size[0] // self.backbone.stride, frame.size[1] // self.backbone.stride
        regions, searched = find_regions(image, extent), self._searched(image, frame.size)
        layout = Layout(np.array(extent, np.int32), np.array(size, np.float32), *regions, *searched)
        return self.backbone.patches(photos.resize(image, *frame.size)), layout

    def start(self, prepared: Sequence[Prepared]) -> Callable[[], list[Detections]]:
        """Queues the photos on the devices, and gives a function that waits for their detections."""
        queued = []
        for indices in self._batches(prepared):
            device, self._turn = self.devices[self._turn], (self._turn + 1) % len(self.devices)
            padded = [prepared[index] for index in (indices * self.batch_size)[: self.batch_size]]
            run = functools.partial(self._run, jax.tree.map(lambda *parts: np.stack(parts), *padded), device)
            first, *others = attentions_for(device)
            queued.append((indices, run(first), [functools.partial(run, attend) for attend in others]))

        def finish() -> list[Detections]:
            found = {}
            for indices, result, retries in queued:
                is_finite, survivors = jax.device_get(result)
                while not is_finite and retries:
                    is_finite, survivors = jax.device_get(retries.pop(0)())
                for row, index in enumerate(indices):
                    own = Survivors._make(part[row] for part in survivors)
                    found[index] = own.detections(self.scorer.classes, self.config.test.max_per_image)
            return [found[index] for index in range(len(prepared))]

        return finish

    def _searched(self, image: np.ndarray, view: Size) -> tuple[np.ndarray, np.ndarray]:
        if not adds_search(self.config):
            return np.zeros((0, 4), np.float32), np.zeros(0, bool)
        boxes, rows = search_proposals(image, self.config.proposals), self.config.proposals.max_count
        factor = np.tile(np.divide(view, image.shape[:2])[::-1], 2).astype(np.float32)
        return pad_rows(boxes * factor, rows), np.arange(rows) < len(boxes)

    def _batches(self, prepared: Sequence[Prepared]) -> Iterator[list[int]]:
        alike = collections.defaultdict(list)
        for index, (patches, layout) in enumerate(prepared):
            alike[len(patches.pixels), int(layout.extent.max())].append(index)
        for indices in alike.values():
            yield from (indices[start : start + self.batch_size] for start in range(0, len(indices), self.batch_size))

    def _run(self, batch: Prepared, device: jax.Device, attend: Attention) -> tuple[Array, Survivors]:
        weights, side = self.scorer.weights_on(device), int(batch[1].extent.max())
        patches, layout = jax.device_put(batch, device)
        is_finite, grids = self.grids(attend, side, under("backbone", weights), patches, layout.extent)
        return is_finite, self.heads(weights, grids, layout)

    def _grids(self, attend: Attention, side: int, weights: Weights, patches: Patches, extents: Array) -> Any:
        def grid(weights: Weights, patches: Patches, extent: Array) -> Array:
            tokens, (y, x) = patch_tokens(self.backbone.sizes, attend, weights, patches), jnp.indices((side, side))
            return jnp.where(((y < extent[0]) & (x < extent[1]))[..., None], tokens[y * extent[1] + x], 0)

        grids = _for_each(grid)(weights, patches, extents)
        return jnp.isfinite(grids).all(), half_precision(grids)

    def _survivors(self, weights: Weights, grid: Array, layout: Layout) -> Survivors:
        config, stride, (extent, photo, superpixels, pairs, *_) = self.config, self.backbone.stride, layout
        colours = layout.colours if config.proposals.merge_by_colour else None
        candidates, valid = candidate_boxes(grid, extent, superpixels, pairs, config.proposals.max_count, colours)
        boxes = jnp.vstack([in_view_pixels(candidates, len(grid), stride), layout.searched])
        valid = jnp.append(valid, layout.is_searched)
        scored = self.scorer.score_boxes(weights, (grid, extent, boxes, valid), jnp.arange(len(boxes)), boxes)
        plain = jnp.broadcast_to(boxes[:, None], (*scored.scores[FINAL].shape, 4))
        corrected = plain if scored.boxes is None else scored.boxes
        in_photo = jnp.clip(corrected * jnp.tile((photo / extent / stride)[::-1], 2), 0, jnp.tile(photo[::-1], 2) - 1)
        found = Survivors(*suppress(scored.scores[FINAL], in_photo, valid, *nms_settings(config.test, len(boxes))))
        return polish(found, scored.maps, superpixels, extent, photo, weights["thresholds"], config)


def _for_each(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap` over all but the weights. A CPU is faster without a batch axis of 1."""

    def mapped(weights: Weights, *batch: Any) -> Any:
        if len(jax.tree.leaves(batch)[0]) > 1:
            return jax.vmap(functools.partial(function, weights))(*batch)
        return jax.tree.map(lambda x: x[None], function(weights, *jax.tree.map(lambda x: x[0], batch)))

    return mapped
