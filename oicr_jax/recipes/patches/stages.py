"""The stages of a run, in order."""

import dataclasses
from functools import partial

import numpy as np

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Example
from oicr_jax.method.thresholds import NEUTRAL_THRESHOLD
from oicr_jax.models.weights import Weights
from oicr_jax.recipes.patches import map_stages
from oicr_jax.recipes.patches.outlines import OutlinedGrids
from oicr_jax.recipes.patches.predictor import PatchPredictor
from oicr_jax.recipes.patches.seeds import map_seeds
from oicr_jax.training import thresholds
from oicr_jax.training.stages import FEATURES, Run, Stage


def find_candidates(run: Run) -> None:
    assert isinstance(run.source, OutlinedGrids)
    examples = run.source.with_candidates(run.dataset.examples, run.config.train)
    run.dataset = dataclasses.replace(run.dataset, examples=examples)


def learn_maps(run: Run) -> None:
    run.dataset, run.held_out = thresholds.hold_out(run.dataset, run.config.train, run.config.seed)
    if not run.resumed:
        first = map_stages.learn_first_maps(run)
        run.weights |= map_stages.learn_second_maps(run, first)


def find_seeds(run: Run) -> None:
    assert isinstance(run.source, OutlinedGrids)
    run.seeds = map_seeds(run.blueprint, run.weights, run.dataset.examples, run.source, run.config)


def train_heads(run: Run) -> None:
    run.fit(partial(_measure_thresholds, held_out=[*run.held_out]) if run.held_out else None)


def _measure_thresholds(trained: Checkpoint, held_out: list[Example]) -> Weights:
    neutral = np.full(len(trained.classes), NEUTRAL_THRESHOLD, np.float32)
    trained = dataclasses.replace(trained, weights=trained.weights | {"thresholds": neutral})
    trained = trained.with_settings({"test.add_search": False})  # the photos come with the candidates of training
    return {"thresholds": thresholds.measured_thresholds(PatchPredictor(trained), held_out)}


STAGES = [
    FEATURES,
    Stage("finding candidate boxes in each photo", find_candidates),
    Stage("learning from the tags where each class is", learn_maps),
    Stage("drawing a first box around each object", find_seeds),
    Stage("training the detector on those boxes", train_heads),
]
