"""A detector that has seen no tag: OWL-ViT, asked for each class by name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed, configured
from oicr_jax.data.descriptions import Descriptions, words_for
from oicr_jax.recipes import check_config
from oicr_jax.recipes.owl import network, towers
from oicr_jax.recipes.owl.detect import NAME_THRESHOLD
from oicr_jax.recipes.owl.predictor import OwlPredictor
from oicr_jax.recipes.owl.source import FAST_SHARE


def names_predictor(
    names: str | Sequence[str],
    describe: Descriptions | None = None,
    weights: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    for_training: bool = False,
    fast: bool = False,
) -> OwlPredictor:
    """An untrained network, of which only the head "names" means anything.

    With `for_training`, a query that has an example leaves all that training will need of its photo in the cache.
    """
    classes = checked_names(names)
    words = words_for(classes, describe or "")

    own: dict[str, Any] = {"test.score_threshold": NAME_THRESHOLD, **(settings or {}), "test.head": "names"}
    if fast:
        own.setdefault("model.grid_share", FAST_SHARE)
    if weights:
        own["model.weights"] = str(weights)
    if not for_training:
        own["model.patch_weights"] = "none"
    config = configured("owl", own)
    check_config(config)

    owl = towers.pretrained_owl(config.model)
    dino = towers.pretrained_dino(config.model)
    config = changed(config, owl.settings | dino.settings)

    blueprint = network.blueprint(config, len(classes))
    if towers.is_random(config.model.weights):
        unused = blueprint.initial_weights(config.seed, {})
    else:
        unused = {name: np.zeros(shape, np.float32) for name, shape in blueprint.shapes.items()}
    embedded = network.word_weights(config.model, words)

    predictor = OwlPredictor(Checkpoint(0, config, classes, unused | owl.weights | dino.weights | embedded))
    predictor.uses_grid = for_training
    return predictor


def checked_names(names: str | Sequence[str]) -> tuple[str, ...]:
    """In one text, commas separate them."""
    listed = (
        [name for name in names.replace("\N{FULLWIDTH COMMA}", ",").split(",") if tidy(name)]
        if isinstance(names, str)
        else names
    )
    if not len(listed) or not all(isinstance(name, str) and tidy(name) for name in listed):
        raise InputError(f'{names!r} does not name classes. Give each a name, as in "raccoon, kangaroo".')
    if len(listed) > limits.CLASSES:
        raise InputError(f"{len(listed):,} classes are over the limit of {limits.CLASSES:,}. Name fewer.")

    seen = set()
    for name in listed:
        if fold(name) in seen:
            raise InputError(f'the class "{tidy(name)}" is named twice. Name it once.')
        seen.add(fold(name))
    return tuple(map(tidy, listed))
