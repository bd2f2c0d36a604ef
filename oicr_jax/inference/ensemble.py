"""One or several checkpoints as one detector: the mean of their scores, then NMS."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import jax
import numpy as np

from oicr_jax import checkpoints
from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import exported
from oicr_jax.data.example import Example
from oicr_jax.data.proposals.search import adds_search, search_proposals
from oicr_jax.data.views import pad_rows
from oicr_jax.features.grids import FeatureGrids
from oicr_jax.inference.batched import BatchedDetector
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.scoring import Scorer, coarse_rows, size_of
from oicr_jax.inference.suppression import Survivors, nms_settings, polish, suppress

_FAST = {"proposals.method": "superpixels", "proposals.path": "", "test.add_search": False}


class Ensemble:
    """Each member keeps its own preprocessing and views. The first sets the proposals, the NMS and the edges."""

    def __init__(self, members: Sequence[checkpoints.Checkpoint]) -> None:
        first = _with_room_for_search(members[0])
        self.members, self.config, self.classes = members, first.config, first.classes
        self.scorers = [Scorer(member) for member in (first, *members[1:])]
        self.batched = BatchedDetector(self.scorers[0]) if BatchedDetector.suits(self.scorers) else None
        self._polish = jax.jit(partial(polish, config=self.config))

    @classmethod
    def load(cls, paths: Sequence[str | Path], fast: bool = False) -> "Ensemble":
        """A `fast` one scores the superpixels' boxes alone, whatever it was trained on."""
        members = [exported.load_any(path) for path in paths]
        for path, member in zip(paths, members, strict=True):
            if member.config.model.get("stage", "box_heads") != "box_heads":
                raise InputError(f"{path}: holds only a run's patch maps. Pass the workdir that it lies in.")
            if member.classes != members[0].classes:
                raise InputError(
                    f"{path}: its classes ({console.some(member.classes)}) differ from those of {paths[0]} "
                    f"({console.some(members[0].classes)}). Ensemble checkpoints that have the same classes."
                )
        if fast:
            if members[0].config.model.pooling != "patches":
                raise InputError(
                    f"{paths[0]}: only a DINOv2 detector has a fast way to find boxes, and this one needs Selective "
                    "Search. Leave out --fast, or train with --config photos."
                )
            members[0] = members[0].with_settings(_FAST)
        return cls(members)

    def detect(
        self,
        photo: Example | np.ndarray,
        proposals: np.ndarray,
        device: jax.Device | None = None,
        with_heads: bool = True,
    ) -> dict[str, Detections]:
        """The detections, under FINAL, and those of each head that all the members have.

        With no `proposals`, a detector on patches finds its own.
        """
        (first, *others), size, grid, outline = self.scorers, size_of(photo), None, None
        if isinstance(first.source, FeatureGrids):
            frame = first.source.frames(size, self.config.test)[0]
            grid = first.source.load(photo, proposals, frame, device)
            outline = first.source.outline(photo, frame, grid, device)
            if not len(proposals):
                proposals = first.source.proposals(outline.candidates, frame)
                if adds_search(self.config):
                    proposals = np.vstack([proposals, search_proposals(photo, self.config.proposals)])
        scored = [first(photo, proposals, device, grid), *(scorer(photo, proposals, device) for scorer in others)]
        plain = np.broadcast_to(proposals[:, None], (len(proposals), len(self.classes), 4))
        regressed = [member.boxes for member in scored if member.boxes is not None]
        limits = np.array([size[1] - 1, size[0] - 1] * 2, np.float32)
        boxes = np.clip(np.mean(regressed, axis=0) if regressed else plain, 0, limits)
        # The paper sums an ensemble's scores; their mean ranks the same and stays a probability.
        found = {
            head: self._suppress(
                np.mean([member.scores[head] for member in scored], axis=0), boxes if head == FINAL else plain, device
            )
            for head in (scored[0].scores if with_heads else [FINAL])
            if all(head in member.scores for member in scored)
        }
        if grid is not None and outline is not None:
            side, extent = max(grid.shape[:2]), np.array(grid.shape[:2], np.int32)
            thresholds = np.mean([m.weights["thresholds"] for m in self.members if "thresholds" in m.weights], axis=0)
            maps, photo_size = scored[0].maps[:side, :side], np.array(size, np.float32)
            found[FINAL] = self._polish(found[FINAL], maps, outline.superpixels, extent, photo_size, thresholds)
        return {head: own.detections(self.classes, self.config.test.max_per_image) for head, own in found.items()}

    def _suppress(self, scores: np.ndarray, boxes: np.ndarray, device: jax.Device | None) -> Survivors:
        rows = coarse_rows(len(scores))
        padded = (pad_rows(scores, rows), pad_rows(boxes.astype(np.float32), rows), np.arange(rows) < len(scores))
        return Survivors(*suppress(*jax.device_put(padded, device), *nms_settings(self.config.test, rows)))


def _with_room_for_search(member: checkpoints.Checkpoint) -> checkpoints.Checkpoint:
    """Two sources find the plainest object twice, and would crowd the others out of lists that were sized for one."""
    if not adds_search(config := member.config):
        return member
    return member.with_settings({"model.shortlist": 2 * config.model.shortlist, "test.top_k": 2 * config.test.top_k})
