"""Each class's threshold, chosen from the tags of photos that training never saw."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from oicr_jax.base import console
from oicr_jax.base.parallel import parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Dataset, Example
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.ensemble import Ensemble
from oicr_jax.models.patch_networks import USUAL_THRESHOLD
from oicr_jax.models.weights import Weights

_MOST_HELD_OUT = 200
_FEWEST_KEPT = 30  # photos of a class
_SHARE_OF_TYPICAL = 0.25
_PRIOR_PHOTOS = 5


def hold_out(dataset: Dataset, share: float, seed: int) -> tuple[Dataset, list[Example]]:
    """What is left to train on, and a random `share` of the photos. A rare class keeps all of its own."""
    examples, held = dataset.examples, set[int]()
    left = collections.Counter(tag for example in examples for tag in example.tags or (-1,))
    for index in np.random.default_rng(seed).permutation(len(examples)).tolist():
        tags = examples[index].tags or (-1,)
        if len(held) < min(int(share * len(examples)), _MOST_HELD_OUT) and all(
            left[tag] > _FEWEST_KEPT for tag in tags
        ):
            held.add(index)
            left.subtract(tags)
    kept = [example for index, example in enumerate(examples) if index not in held]
    return dataclasses.replace(dataset, examples=kept), [examples[index] for index in sorted(held)]


def measured_thresholds(trained: Checkpoint, held_out: Sequence[Example]) -> Weights:
    classes = np.arange(len(trained.classes))
    unscaled = trained.weights | {"thresholds": np.full(len(classes), 0.5, np.float32)}
    trained = trained.with_settings({"test.add_search": False})  # the photos come with their proposals
    ensemble, scores = Ensemble([dataclasses.replace(trained, weights=unscaled)]), []
    ensemble.scorers[0].plan(held_out)
    console.say(f"Choosing each class's threshold on the {len(held_out)} photos that were kept out of training.")
    for found in parallel_map(lambda e: ensemble.detect(e, e.proposals(), with_heads=False), held_out, workers=2):
        scores.append(found[FINAL].best_scores())
    tagged = np.array([np.isin(classes, example.tags) for example in held_out])
    return {"thresholds": class_thresholds(np.array(scores), tagged).astype(np.float32)}


def class_thresholds(scores: Float[np.ndarray, "photos C"], tagged: Bool[np.ndarray, "photos C"]) -> np.ndarray:
    """A share of the median best score in the photos with the tag. With few of those it leans on all classes' median.

    The threshold that tells tagged photos from the others best would be too high, as it need only pass the plainest
    object of each photo.
    """
    if not tagged.any():
        return np.full(scores.shape[1], USUAL_THRESHOLD)
    common, counts = np.median(scores[tagged]), tagged.sum(axis=0)
    own = [np.median(column[tags]) if tags.any() else 0 for column, tags in zip(scores.T, tagged.T, strict=True)]
    return np.maximum(_SHARE_OF_TYPICAL * (counts * own + _PRIOR_PHOTOS * common) / (counts + _PRIOR_PHOTOS), 1e-3)
