"""Fills the memory of `--fast` from a trained network and its training photos."""

import collections
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from oicr_jax.base.parallel import parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Example
from oicr_jax.data.views import pad_rows
from oicr_jax.inference.detections import FINAL
from oicr_jax.models.weights import Weights, prefixed
from oicr_jax.recipes.owl import detect, network
from oicr_jax.recipes.owl.source import Features, OwlSource

_MEMORY = "measured/memory"
_IN_USE = f"{_MEMORY}/in_use"
_FEWEST_EACH = 25  # photos of a class, on average. A sparser memory knows less than the head, and misleads it
_NO_TAG = -1  # photos with no tag count as one more class


def room_in(weights: Weights) -> int:
    """How many photos the network's memory has places for."""
    return len(weights.get(_IN_USE, ()))


def photos_to_remember(examples: Sequence[Example], count: int) -> list[Example]:
    """At most `count` random photos, or none if those would be too few.

    The classes take turns, so that a rare one keeps all of its own.
    """
    classes = {tag for example in examples for tag in example.tags}
    if min(count, len(examples)) < _FEWEST_EACH * len(classes):
        return []

    seen = collections.Counter[int]()
    turns = {}
    for index in np.random.default_rng(0).permutation(len(examples)).tolist():
        tags = examples[index].tags or (_NO_TAG,)
        turns[index] = min(seen[tag] for tag in tags)
        seen.update(tags)
    return [examples[index] for index in sorted(turns, key=turns.__getitem__)[:count]]


def memory_of(trained: Checkpoint, source: OwlSource, examples: Sequence[Example]) -> Weights:
    """The memory's weights, with these photos in its first places."""
    if not examples:
        return {}

    classes = np.arange(len(trained.classes))
    blueprint = network.blueprint(trained.config, len(classes), with_towers=False)
    weights = jax.device_put({name: trained.weights[name] for name in blueprint.shapes})

    @jax.jit
    def of_photo(weights: Weights, features: Features, possible: Bool[Array, "C"]) -> Weights:
        bound = blueprint.bind(weights)
        boxes = bound.boxes(features.candidates)
        scores = detect.score(bound, features, jnp.ones(2), trained.config, "full").scores[FINAL]
        photo = bound.appearance(boxes, features.early)
        return bound.measured.memory.entry(scores, photo, jax.nn.sigmoid(boxes.object_logits), possible)

    def of_example(example: Example) -> Weights:
        possible = np.isin(classes, [*example.tags, *example.unjudged])
        return jax.device_get(of_photo(weights, source.remembered(example), possible))

    entries = [*parallel_map(of_example, examples)]
    arrays = {name: np.stack([entry[name] for entry in entries]) for name in entries[0]}
    arrays["in_use"] = np.ones(len(entries))

    places = room_in(trained.weights)
    return prefixed(_MEMORY, {name: pad_rows(array.astype(np.float32), places) for name, array in arrays.items()})


def forgetting(weights: Weights, place: int) -> Weights:
    """The same network, but for one photo of its memory."""
    in_use = np.array(weights[_IN_USE])
    in_use[place] = 0
    return weights | {_IN_USE: in_use}
