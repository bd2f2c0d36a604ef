"""Several detectors as one."""

from collections.abc import Sequence

import jax

from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.inference.predictor import BoxScorer, Found, Predictor, detect_together


class Ensemble(Predictor):
    """Each member keeps its own preprocessing and views. The first gives the boxes and takes the last steps."""

    def __init__(self, scorers: Sequence[BoxScorer]) -> None:
        super().__init__([member for scorer in scorers for member in scorer.members])
        self.scorers = scorers
        self.box_source = scorers[0].box_source
        self.advice = scorers[0].advice
        self.is_quick_on_training_photos = scorers[0].is_quick_on_training_photos
        self.has_names_head = all(scorer.has_names_head for scorer in scorers)
        self.boxed_photos = max(scorer.boxed_photos for scorer in scorers)

        sides = [scorer.reads_at or 0 for scorer in scorers]
        self.reads_at = max(sides) if all(sides) else None

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        return detect_together(self.scorers, query, device, with_heads)

    def plan(self, examples: Sequence[Example]) -> None:
        for scorer in self.scorers:
            scorer.plan(examples)
