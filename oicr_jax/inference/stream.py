"""Detections for many new photos, in order."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import jax
import numpy as np

from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.proposals.selection import select
from oicr_jax.inference.detections import Detections
from oicr_jax.inference.predictor import Job, Predictor, Read

__all__ = ["Picture", "Stream", "detect_in"]


class Stream:
    def __init__(self, predictor: Predictor) -> None:
        self.predictor = predictor

    def read(self, path: Path) -> Picture:
        """Where that serves the detector, a large JPEG is decoded at a reduced size."""
        return self.predictor.read(path)

    def __call__(
        self, jobs: Iterable[Job], read: Callable[[Job], tuple[Read, Picture | None]]
    ) -> Iterator[tuple[Read, Detections | None]]:
        """`read` runs on threads. What it gives beside a picture comes back beside all that picture's detections."""

        def ask(job: Job) -> tuple[Read, Query | None]:
            kept, picture = read(job)
            return kept, picture and Query(picture)

        for kept, found in self.predictor.detect_all(jobs, ask):
            yield kept, None if found is None else Detections.of_answers(found)


def detect_in(
    predictor: Predictor, image: np.ndarray, proposals: np.ndarray | None = None, device: jax.Device | None = None
) -> Detections:
    """All detections in an RGB image, whatever their score."""
    picture = Picture.of(image)
    if proposals is not None:
        proposals = select(np.reshape(proposals, (-1, 4)), *picture.size, predictor.config.proposals)
    return Detections.of_answers(predictor.detect(Query(picture, proposals), device))
