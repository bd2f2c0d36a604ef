"""Each class's threshold, chosen from tags alone, and scores that let one threshold serve all classes."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Bool, Float

USUAL_THRESHOLD = 0.1  # of a class, until photos with tags give it its own
NEUTRAL_THRESHOLD = 0.5  # calibrating with it changes no score
USUAL_PRESENCE_THRESHOLD = 0.1  # for whether anything is there, among calibrated scores
SAME_BOX_IOU = 0.7  # above it, two classes' boxes are on one object
DOUBT = 0.9  # a doubted score is multiplied by this share of the threshold, which leaves even 1 below it

_TINY = 1e-12
_LOWEST_THRESHOLD = 1e-3
_FALSE_CLAIMS_PER_TAG = 0.12
_PRIOR_PHOTOS = 5
_PRESENCE_STEPS = np.arange(-6, 2) / 2  # in doublings of the usual threshold
_MISS_COST = 2  # of a tagged photo that is called empty, beside 1 for an empty one that is boxed
_DOUBLING_COST = 3  # of leaving the usual threshold, so that one or two odd photos do not move it


def class_thresholds(
    scores: Float[np.ndarray, "photos C"],
    tagged: Bool[np.ndarray, "photos C"],
    absent: Bool[np.ndarray, "photos C"],
    shares: Sequence[float],
) -> Float[np.ndarray, "C"]:
    """A share of each class's typical best score: the first of `shares` at which few photos get an `absent` class.

    The threshold that tells tagged photos from the others best would be too high, as it need only pass the plainest
    object of each photo.
    """
    if not tagged.any():
        return np.full(scores.shape[1], USUAL_THRESHOLD)

    typical = _typical_scores(scores, tagged)
    for share in shares:
        false_claims = (absent & (scores >= share * typical)).sum()
        if false_claims <= _FALSE_CLAIMS_PER_TAG * tagged.sum():
            break
    return np.maximum(share * typical, _LOWEST_THRESHOLD)


def presence_threshold(tagged: Float[np.ndarray, "N"], empty: Float[np.ndarray, "M"]) -> float:
    """The one with the cheapest mistakes, from the best scores of photos that have a tag and of those that have none.

    It stays far below the classes' 0.5, so that an object whose class is doubted is never hidden.
    """
    candidates = USUAL_PRESENCE_THRESHOLD * 2**_PRESENCE_STEPS
    missed = (tagged[:, None] < candidates).sum(axis=0)
    boxed = (empty[:, None] >= candidates).sum(axis=0)
    costs = _MISS_COST * missed + boxed + _DOUBLING_COST * np.abs(_PRESENCE_STEPS)
    return float(candidates[costs.argmin()])


def calibrated(scores: Float[Array, "..."], thresholds: Float[Array, "..."]) -> Float[Array, "..."]:
    """Scales the odds so that a score at its threshold becomes 0.5."""
    above = scores * (1 - thresholds)
    below = (1 - scores) * thresholds
    return above / (above + below)


def odds(scores: Float[np.ndarray, "..."] | float) -> Float[np.ndarray, "..."]:
    """Finite and above 0, whatever the scores."""
    inside = np.clip(np.asarray(scores, float), _TINY, 1 - _TINY)
    return inside / (1 - inside)


def _typical_scores(scores: Float[np.ndarray, "photos C"], tagged: Bool[np.ndarray, "photos C"]) -> np.ndarray:
    """Each class's median best score where it is tagged. With few such photos it leans on all classes' median."""
    common = np.median(scores[tagged])
    own = [np.median(column[tags]) if tags.any() else 0 for column, tags in zip(scores.T, tagged.T, strict=True)]
    counts = tagged.sum(axis=0)
    return (counts * own + _PRIOR_PHOTOS * common) / (counts + _PRIOR_PHOTOS)
