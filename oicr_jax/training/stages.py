"""A run is a list of stages, which hand their results on in a `Run`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ml_collections import ConfigDict

from oicr_jax import checkpoints
from oicr_jax.base import hosts
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.views import Source
from oicr_jax.method.seeds import Seeds
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.training import loop
from oicr_jax.training.workdir import Workdir


@dataclass
class Run:
    config: ConfigDict
    workdir: Workdir
    fingerprints: Mapping[str, str]  # of the inputs, which a resumed run must still have
    dataset: Dataset  # the photos to train on
    blueprint: Blueprint
    source: Source
    weights: Weights  # those that the last stage starts from
    resumed: Checkpoint | None  # if the last stage has begun; `weights` are then its weights
    seeds: Sequence[Seeds] | None = None  # for each photo, what teaches the first head
    held_out: Sequence[Example] = ()

    def fit(self, measure: loop.Measure | None = None) -> None:
        """Trains the run's own network, in the one loop."""
        start = self.resumed or Checkpoint(0, self.config, self.dataset.classes, self.weights)
        start = dataclasses.replace(start, config=self.config)
        trainer, batches = loop.set_up(self.config, self.blueprint, self.dataset, self.source, self.seeds)
        loop.run_loop(trainer, batches, start, self.workdir, "Training", measure)

    def fit_earlier(
        self, name: str, config: ConfigDict, blueprint: Blueprint, dataset: Dataset, begin: Callable[[], Weights]
    ) -> Weights:
        """Trains another network in the same loop, and gives its weights. It resumes in the workdir's folder `name`.

        `begin` gives its first weights.
        """
        folder = self.workdir.stage(name)
        start = checkpoints.load_newest(folder.path)
        hosts.barrier()  # no host looks at the folder after the first has begun to write in it
        start = start or Checkpoint(0, config, dataset.classes, begin())

        if start.step < config.train.steps:
            folder.begin(config, self.fingerprints, start.step)
            trainer, batches = loop.set_up(start.config, blueprint, dataset, self.source)
            loop.run_loop(trainer, batches, start, folder, title=name.replace("_", " ").capitalize())
        return checkpoints.load(folder.path).weights


class Stage(NamedTuple):
    title: str  # in plain words, to follow "Stage 2 of 5: "
    work: Callable[[Run], None]


def compute_features(run: Run) -> None:
    run.source.prepare(run.dataset.examples, run.config.train)


FEATURES = Stage("running the pretrained network on each photo, once", compute_features)
