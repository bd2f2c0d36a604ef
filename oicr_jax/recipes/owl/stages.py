"""The stages of a run, in order."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.parallel import parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed
from oicr_jax.data.boxes import count_boxed
from oicr_jax.data.descriptions import words_for
from oicr_jax.data.example import Dataset, Example
from oicr_jax.method.whitening import whitening
from oicr_jax.models.weights import Weights, prefixed
from oicr_jax.recipes.owl import evidence, network
from oicr_jax.recipes.owl.calibration import calibrate
from oicr_jax.recipes.owl.detect import NAME_THRESHOLD
from oicr_jax.recipes.owl.predictor import OwlPredictor
from oicr_jax.recipes.owl.source import OwlSource
from oicr_jax.training import thresholds
from oicr_jax.training.close_views import close_views, usual_tile
from oicr_jax.training.stages import Run, Stage, compute_features

_PHOTOS_FOR_WHITENING = 100
_DAMPING = 0.02
_ONE_BOX = np.zeros((1, 4), np.float32)  # a batch needs a proposal; the real ones come with the features


def read_names(run: Run) -> None:
    if run.resumed:
        return

    data = run.config.data
    words = words_for(run.dataset.classes, data.describe, data.encoding)
    run.weights |= network.word_weights(run.config.model, words)


def train_heads(run: Run) -> None:
    assert isinstance(run.source, OwlSource)
    dataset, held_out = thresholds.hold_out(run.dataset, run.config.train, run.config.seed)
    untaught = evidence.untaught_classes(run)
    boxed = count_boxed(dataset)
    if not run.resumed:
        run.weights |= _evidence(run, run.source, dataset, untaught)

    dataset, held_out = _with_close_views(run, run.source, dataset, held_out)
    run.dataset = _ready_for_batches(dataset, untaught)
    if not run.resumed:
        run.weights |= _whitenings(run, run.source)
        if "cues/boxed_photos" in run.weights:
            run.weights["cues/boxed_photos"] = np.array(boxed, np.float32)

    rates = {"namer/": run.config.train.close_up_rate_factor}
    if 0 < boxed < run.config.train.boxed_share * len(dataset.examples):
        # The few boxed photos come again and again, and at the full rate the heads learn them by heart.
        rates["full/"] = run.config.train.boxed_rate_factor
    run.blueprint.rates = rates
    run.fit(partial(calibrate, source=run.source, taught=dataset.examples, held_out=held_out))


def _evidence(run: Run, source: OwlSource, dataset: Dataset, untaught: list[int]) -> Weights:
    is_untaught = np.isin(range(len(dataset.classes)), untaught).astype(np.float32)
    scores = evidence.name_scores(dataset, source, run.weights["measured/names"])
    weights = {
        "measured/by_name_alone": is_untaught,
        "measured/name_shares": np.maximum(evidence.name_shares(dataset, scores), is_untaught),
    }
    if source.close_ups:
        weights["namer/needs"] = evidence.close_up_needs(scores)
    return weights


def _with_close_views(
    run: Run, source: OwlSource, dataset: Dataset, held_out: list[Example]
) -> tuple[Dataset, list[Example]]:
    """The whole photos train too, as they will tell the scale. The views alone set the thresholds."""
    if not run.config.train.close_views:
        return dataset, held_out

    config = changed(run.config, {"test.head": "names", "test.score_threshold": NAME_THRESHOLD})
    by_names = OwlPredictor(Checkpoint(0, config, dataset.classes, run.weights), source.towers)
    tile = usual_tile(by_names, dataset.examples)
    if tile is None:
        return dataset, held_out

    console.say(f"Most photos show small objects, so windows of about {tile} pixels around them train too.")
    views = close_views(by_names, dataset.examples, tile)
    held_out = close_views(by_names, held_out, tile)
    source.prepare([*views, *held_out], config.train)
    return dataclasses.replace(dataset, examples=[*dataset.examples, *views]), held_out


def _ready_for_batches(dataset: Dataset, untaught: list[int]) -> Dataset:
    """An untaught class is judged nowhere, so that its heads keep what its name gives."""
    examples = [
        dataclasses.replace(example, proposals=_ONE_BOX.view, unjudged=tuple(sorted({*untaught, *example.unjudged})))
        for example in dataset.examples
    ]
    return dataclasses.replace(dataset, examples=examples)


def _whitenings(run: Run, source: OwlSource) -> Weights:
    examples = run.dataset.examples
    some = [*parallel_map(source.remembered, examples[:: math.ceil(len(examples) / _PHOTOS_FOR_WHITENING)])]
    rows: dict[str, list[Any]] = {
        "measured/embeddings": [features.candidates.embeddings for features in some],
        "measured/patches": [features.grid for features in some],
    }

    weights: Weights = {}
    for name, photos in rows.items():
        count = len(run.weights[f"{name}/bias"])
        weights |= prefixed(name, whitening(photos, count, total_variance=1, damping=_DAMPING))

    if looks := [features.close_ups.looks for features in some if features.close_ups]:
        weights["namer/usual_look"] = np.mean(looks, axis=(0, 1), dtype=np.float32)
    return weights


STAGES = [
    Stage("reading the names of the classes", read_names),
    Stage("running the two pretrained networks on each photo, once", compute_features),
    Stage("training the detector on the tags", train_heads),
]
