"""What a run needs: its largest view, and the time of each of its parts, scaled up from a few turns of that part."""

import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base.parallel import core_count, parallel_map
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed
from oicr_jax.data import photos, prepare
from oicr_jax.data.batches import Batches
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.proposals.search import adds_search, search_proposals
from oicr_jax.data.shapes import Size
from oicr_jax.data.summary import examine
from oicr_jax.data.views import Frame
from oicr_jax.models.weights import Weights
from oicr_jax.training.doctor.trial import Load, stepping, timed
from oicr_jax.training.loop import set_up
from oicr_jax.training.recipe import Recipe

_VOC_SIZES = ((375, 500), (375, 500), (333, 500), (500, 375), (375, 500), (333, 500), (375, 500), (500, 333))
_VOC_TRAINVAL = 5011
_VOC_TEST = 4952
_VOC_CLASSES = 20
_SEARCHED = 8  # photos, or more to keep every core busy
_SAMPLED = 500  # views, for their mean


class Part(NamedTuple):
    name: str
    turns: int
    seconds_each: float
    seconds_compiling: float = 0.0

    @property
    def seconds(self) -> float:
        return self.turns * self.seconds_each + self.seconds_compiling


@runtime_checkable
class HasEarlyStages(Protocol):
    """A recipe with work between the features and the last stage."""

    def early_costs(self, costs: "Costs") -> Iterator[Part]: ...


class Survey(NamedTuple):
    dataset: Dataset  # unless the proposals come from a file, its photos share those of a few
    photos: int  # with the test split's
    search: Part | None


def survey(config: ConfigDict) -> Survey:
    """With no data, made-up photos stand in for VOC 2007's."""
    if config.data.path:
        findings = examine(config.data)
        dataset = prepare.join(findings.train)
        tested = sum(len(part.examples) for part in findings.test)
        if config.proposals.path:
            prepared = prepare.prepare(findings.train, config.proposals, config.data.workers)
            return Survey(prepared, len(dataset.examples) + tested, None)
    else:
        sizes = (_VOC_SIZES[i % len(_VOC_SIZES)] for i in range(_VOC_TRAINVAL))
        examples = [Example("", Path(), (0,), None, *size) for size in sizes]
        dataset = Dataset("made-up", "all", tuple(map(str, range(_VOC_CLASSES))), examples)
        tested = _VOC_TEST

    def search(example: Example) -> np.ndarray:
        load = Load((example.height, example.width), config.proposals.max_count)
        if _searches(config):
            image = photos.read_photo(example.photo) if config.data.path else load.photo()
            boxes = search_proposals(image, config.proposals)
        # A recipe's own boxes need the features, and are timed with them.
        return boxes if config.proposals.method == "search" else load.boxes()

    count = len(dataset.examples)
    began = time.perf_counter()
    some = np.random.default_rng(0).permutation(count)[: max(_SEARCHED, 2 * min(core_count(), 32))]
    found = list(parallel_map(search, [dataset.examples[i] for i in some], config.data.workers))
    part = Part("Selective Search", count + tested, (time.perf_counter() - began) / len(found))
    lent = [dataclasses.replace(e, proposals=found[i % len(found)].view) for i, e in enumerate(dataset.examples)]
    return Survey(dataclasses.replace(dataset, examples=lent), count + tested, part)


class Costs:
    def __init__(self, recipe: Recipe, config: ConfigDict, data: Survey, pretrained: Weights) -> None:
        self.recipe = recipe
        self.config = config
        self.data = data
        self.classes = data.dataset.classes
        self.training_photos = len(data.dataset.examples)

        blueprint = recipe.blueprint(config, len(self.classes))
        self.weights = blueprint.initial_weights(config.seed, pretrained)
        self.source = recipe.source(config, blueprint, self.weights)
        _, self.batches = set_up(config, blueprint, data.dataset, self.source)

        # Time grows in step with pixels and proposals, so the mean view takes the mean time.
        self.mean_round = _mean_load(self.batches)
        self.mean_photo = _mean_photo(self.batches)

    def largest(self) -> Load:
        """Of the data's views. Photos that were not searched may have as many proposals as the config allows."""
        train = self.config.train
        count = self.config.proposals.max_count
        rows = min(count, train.proposals_per_image or count) if self.data.search else self.batches.rows[-1]
        shapes = self.batches.shapes
        if not self.config.data.path and train.scale_side == "shortest":  # any photo may be as wide as is allowed
            shapes = [*shapes, (min(max(train.scales), train.max_side), train.max_side)]
        return Load(max(shapes, key=math.prod), rows)

    def try_step(self, load: Load) -> None:
        """With one image on each device, as more take no more memory."""
        config = changed(self.config, {"train.batch_size": self.batches.slots})
        with stepping(self.recipe, config, self.classes, self.weights, load) as step:
            step()

    def parts(self) -> Iterator[Part]:
        """In the order of a run."""
        if self.data.search and _searches(self.config):
            yield self.data.search
        if self.source.is_cached:
            yield self._features()
        if isinstance(self.recipe, HasEarlyStages):
            yield from self.recipe.early_costs(self)

        programs = len(self.batches.shapes) * len(self.batches.rows)
        yield self.training("Training", self.config, self.mean_round, programs)
        yield self._evaluation(programs)

    def mean_frame(self) -> Frame:
        (frame,) = self.source.frames(self.mean_photo.size, self.mean_photo.unscaled(self.config).train)
        return frame

    def _features(self) -> Part:
        image = self.mean_photo.photo()
        boxes = self.mean_photo.boxes()
        each, compiling = timed(lambda: self.source.load(image, boxes, self.mean_frame()))
        turns = self.training_photos * len(self.config.train.scales)
        return Part("Features", turns, each / jax.local_device_count(), compiling)

    def _evaluation(self, programs: int) -> Part:
        photo = self.mean_photo
        boxes = photo.boxes()
        predictor = self.recipe.predictor(Checkpoint(0, photo.unscaled(self.config), self.classes, self.weights))
        predictor.plan([Example("", Path(), (), None, *photo.size, "", boxes.view)])

        query = Query(Picture.of(photo.photo()), boxes)
        each, compiling = timed(lambda: predictor.detect(query))
        each *= len(self.config.test.scales) / jax.local_device_count()
        return Part("Evaluation", self.data.photos, each, compiling * programs)

    def training(self, name: str, config: ConfigDict, load: Load, programs: int) -> Part:
        with stepping(self.recipe, config, self.classes, self.weights, load) as step:
            each, compiling = timed(step)
        return Part(name, config.train.steps * (config.teacher.rounds + 1), each, compiling * programs)


def _searches(config: ConfigDict) -> bool:
    return config.proposals.method == "search" or adds_search(config)


def _mean_load(batches: Batches) -> Load:
    """Of a round, with its padding."""
    rounds = [batches.draws(number) for number in range(_SAMPLED)]
    shapes, rows = zip(*map(batches.padding, rounds), strict=True)
    counts = [max(batches.counts[index] for index, _, _ in draws) for draws in rounds]
    return Load(_mean_size(shapes), round(np.mean(counts)), round(np.mean(rows)))


def _mean_photo(batches: Batches) -> Load:
    """With all its proposals, and no padding."""
    some = batches.examples[:: math.ceil(len(batches.examples) / _SAMPLED)]
    sizes = [frame.size for example in some for frame in batches.frames(example)]
    counts = [len(example.proposals()) for example in some]
    return Load(_mean_size(sizes), round(np.mean(counts)))


def _mean_size(sizes: Sequence[Size]) -> Size:
    """It has their mean area and their mean long side."""
    width = np.max(sizes, axis=1).mean()
    return round(np.prod(sizes, axis=1).mean() / width), round(width)
