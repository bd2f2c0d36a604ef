"""Released classes and functions whose successors take other arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten, from_stored
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Picture, Query
from oicr_jax.inference import ensembles
from oicr_jax.inference.postprocess import NmsResult, NmsSettings, class_nms
from oicr_jax.inference.predictor import Found
from oicr_jax.models import weights
from oicr_jax.recipes import blueprint_for, recipe_for
from oicr_jax.recipes.loading import load_predictor

Survivors = NmsResult


class Ensemble(ensembles.Ensemble):
    """Now `recipes.loading.load_predictor` and `predictor_for`."""

    batched = None

    def __init__(self, members: Sequence[Checkpoint]) -> None:
        super().__init__([recipe_for(member.config).predictor(member) for member in members])

    @classmethod
    def load(cls, paths: Sequence[str | Path], fast: bool = False) -> "Ensemble":
        return cls(load_predictor(paths, fast).members)

    def detect(self, photo: Any, *arguments: Any, **named: Any) -> Found:  # type: ignore[override]
        if isinstance(photo, Query):
            return super().detect(photo, *arguments, **named)
        return self._detect_photo(photo, *arguments, **named)

    def _detect_photo(
        self,
        photo: Example | np.ndarray,
        proposals: np.ndarray,
        device: jax.Device | None = None,
        with_heads: bool = True,
    ) -> Found:
        given = proposals if len(proposals) else None
        if isinstance(photo, Example):
            return super().detect(Query(Picture.read(photo.photo, self.reads_at), given, photo), device, with_heads)
        return super().detect(Query(Picture.of(photo), given), device, with_heads)


def Blueprint(model: ConfigDict, classes: int) -> weights.Blueprint:
    """Now `recipes.blueprint_for`."""
    return blueprint_for(_whole_config(model), classes)


def pretrained_weights(model: ConfigDict, classes: int) -> tuple[weights.Weights, dict[str, Any]]:
    """Now a recipe's `pretrained`."""
    config = _whole_config(model)
    found = recipe_for(config).pretrained(config, [str(number) for number in range(classes)])
    return found.weights, {key.removeprefix("model."): value for key, value in found.settings.items()}


def suppress(
    scores: Any, boxes: Any, valid: Any, top_k: int, nms_threshold: float, vote_threshold: float, most: int = 0
) -> NmsResult:
    """Now `inference.postprocess.class_nms`."""
    return class_nms(scores, boxes, valid, NmsSettings(top_k, nms_threshold, vote_threshold, most))


def _whole_config(model: ConfigDict) -> ConfigDict:
    return from_stored({f"model.{key}": value for key, value in flatten(model).items()})
