"""What training asks of a recipe."""

import abc
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Dataset
from oicr_jax.data.views import Source
from oicr_jax.inference.predictor import Predictor
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.training.stages import Stage


class Pretrained(NamedTuple):
    weights: Weights  # the rest of the network starts at random
    settings: dict[str, Any]  # the config's values that follow from them, by dotted key
    fingerprints: Mapping[str, str] = MappingProxyType({})  # of what else a resumed run must still have


class Recipe(abc.ABC):
    """A way from tags to a detector: its config checks, its network, its stages of training and its predictor."""

    fast_settings: Mapping[str, Any] | None = None  # what --fast changes in a config, if the recipe has a fast way
    learns_from_boxes = False  # whether its loss reads `Sample.drawn`
    masks_unjudged = False  # whether it reads `Sample.judged`. If not, photos that are tagged in part are left out

    @abc.abstractmethod
    def check_config(self, config: ConfigDict) -> None:
        """Refuses what does not suit the recipe. A checkpoint's config comes here too, before it is used."""

    def check_tags(self, dataset: Dataset) -> None:  # noqa: B027
        """Refuses tags that the recipe cannot learn from, before anything is downloaded."""

    @abc.abstractmethod
    def pretrained(self, config: ConfigDict, classes: Sequence[str]) -> Pretrained:
        """The weights that a run starts from."""

    @abc.abstractmethod
    def blueprint(self, config: ConfigDict, classes: int) -> Blueprint:
        """The network, without its weights."""

    @abc.abstractmethod
    def source(self, config: ConfigDict, blueprint: Blueprint, weights: Weights) -> Source:
        """What the network's views are made from: pixels, or a frozen backbone's features."""

    @abc.abstractmethod
    def stages(self, config: ConfigDict) -> list[Stage]:
        """The work of a run, in order. The last one trains the blueprint's network."""

    def check_detects(self, checkpoint: Checkpoint, path: object) -> None:  # noqa: B027
        """Refuses a checkpoint of an earlier stage, which is no detector."""

    @abc.abstractmethod
    def predictor(self, checkpoint: Checkpoint) -> Predictor:
        """What detects with the trained network."""

    def named_weights(self, config: ConfigDict) -> dict[str, str]:
        """The hub names of the pretrained weights that its checkpoints do not hold, by their config keys."""
        return {}

    def self_contained(self, checkpoint: Checkpoint) -> Checkpoint:
        """The same detector, holding the pretrained weights that a run only names."""
        return checkpoint
