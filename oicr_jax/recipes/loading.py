"""From stored runs and exports to a predictor."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint, exported
from oicr_jax.config import overridden as with_overrides
from oicr_jax.config.scope import CHANGEABLE_LATER
from oicr_jax.inference.ensembles import Ensemble, ScoreEnsemble
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.scorers import BoxScorer
from oicr_jax.recipes import blueprint_for, check_config, fast_settings, recipe_for


def load_predictor(
    paths: Sequence[str | Path], fast: bool = False, adjust: Callable[[Checkpoint], Checkpoint] | None = None
) -> Predictor:
    """From workdirs, steps, exports or their hub names. Several make an ensemble. `adjust` may change settings."""
    members = [load_checkpoint(path) for path in paths]
    for path, member in zip(paths, members, strict=True):
        if member.classes != members[0].classes:
            raise InputError(
                f"{path}: its classes ({console.some(member.classes)}) differ from those of {paths[0]} "
                f"({console.some(members[0].classes)}). Ensemble checkpoints that have the same classes."
            )

    if fast:
        members = [own.with_settings(fast_settings(own.config, path)) for path, own in zip(paths, members, strict=True)]

    return predictor_for([*map(adjust, members)] if adjust else members)


def predictor_for(members: Sequence[Checkpoint]) -> Predictor:
    predictors = [recipe_for(member.config).predictor(member) for member in members]
    if len(predictors) == 1:
        return predictors[0]

    scorers = [predictor for predictor in predictors if isinstance(predictor, BoxScorer)]
    return ScoreEnsemble(scorers) if len(scorers) == len(predictors) else Ensemble(predictors)


def overridden(checkpoint: Checkpoint, overrides: Mapping[str, Any]) -> Checkpoint:
    config = with_overrides(checkpoint.config, overrides)
    for key in overrides:
        if not key.startswith(CHANGEABLE_LATER):
            raise InputError(f"--config.{key}: training fixed this. Only {', '.join(CHANGEABLE_LATER)} can change now.")
    check_config(config)
    return dataclasses.replace(checkpoint, config=config)


def load_checkpoint(path: str | Path) -> Checkpoint:
    """A checkpoint or an export that its recipe can detect with."""
    checkpoint = exported.load_any(path)
    check_checkpoint(checkpoint, path)
    recipe_for(checkpoint.config).check_detects(checkpoint, path)
    return checkpoint


def check_checkpoint(checkpoint: Checkpoint, path: str | Path) -> None:
    """Its checksums have passed. This asks whether its recipe accepts its config and its weights."""
    try:
        check_config(checkpoint.config)
        expected = blueprint_for(checkpoint.config, len(checkpoint.classes)).shapes
    except (InputError, KeyError, AttributeError, TypeError, ValueError) as error:
        cause = str(error) if isinstance(error, InputError) else "its config is not one of its recipe's."
        raise InputError(f"{path}: cannot be used by this release: {cause}") from None

    if {name: array.shape for name, array in checkpoint.weights.items()} != expected:
        raise InputError(f"{path}: its weights do not fit its config. Open it with the code that trained it.")
