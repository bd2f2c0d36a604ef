"""The paper's way to detect: score given boxes, then suppress. Its ensemble averages the scores in between."""

import abc
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float

from oicr_jax.data.picture import Query
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.postprocess import NmsSettings, Scored, padded_nms
from oicr_jax.inference.predictor import Found, Predictor


class BoxScorer(Predictor):
    """A predictor that can score any boxes, so that the members of an ensemble can score the same ones."""

    @abc.abstractmethod
    def candidates(self, query: Query) -> Float[np.ndarray, "R 4"]:
        """The boxes to score, in the photo's pixels: the query's proposals, or else the detector's own."""

    @abc.abstractmethod
    def score(self, query: Query, boxes: Float[np.ndarray, "R 4"], device: jax.Device | None) -> Scored:
        """The boxes may be another detector's."""

    def detect(self, query: Query, device: jax.Device | None = None, with_heads: bool = False) -> Found:
        return detect_together([self], query, device, with_heads)


def detect_together(members: Sequence[BoxScorer], query: Query, device: jax.Device | None, with_heads: bool) -> Found:
    """The first member gives the candidates and the settings of NMS. Every member scores, and the mean counts."""
    first = members[0]
    candidates = first.candidates(query)
    scored = _mean([member.score(query, candidates, device) for member in members])

    height, width = query.picture.size
    boxes = np.repeat(candidates[:, None], len(first.classes), axis=1) if scored.boxes is None else scored.boxes
    boxes = np.clip(boxes, 0, np.array([width - 1, height - 1] * 2, np.float32))

    settings = NmsSettings.of(first.config.test)
    heads = [head for head in scored.scores if head != FINAL] if with_heads else []
    results = {head: padded_nms(scored.scores[head], candidates, settings, device) for head in heads}
    return first.named(results | {FINAL: padded_nms(scored.scores[FINAL], boxes, settings, device)})


def _mean(members: Sequence[Scored]) -> Scored:
    """The paper sums an ensemble's scores. Their mean ranks the same, and stays a probability."""
    shared_heads = [head for head in members[0].scores if all(head in member.scores for member in members)]
    scores = {head: np.mean([member.scores[head] for member in members], axis=0) for head in shared_heads}

    boxes = [member.boxes for member in members if member.boxes is not None]
    return Scored(scores, np.mean(boxes, axis=0) if boxes else None)
