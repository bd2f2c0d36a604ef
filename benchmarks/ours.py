"""Our side of each contest: the code that train.py and evaluate.py run."""

import dataclasses
import itertools
import tempfile
from os import environ

import jax

from benchmarks.contest import Job
from benchmarks.inputs import pooling_inputs, random_weights
from benchmarks.workload import Workload, batches_of, generated, warm_up
from oicr_jax import roi_pool
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import load_config
from oicr_jax.data.batches import Sample
from oicr_jax.data.picture import Picture, Query
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.recipes import blueprint_for
from oicr_jax.recipes.loading import predictor_for
from oicr_jax.training.step import Trainer


@jax.jit
def pool_with_gradient(features: jax.Array, boxes: jax.Array, grad: jax.Array) -> tuple[jax.Array, ...]:
    pooled, backward = jax.vjp(lambda x: roi_pool(x, boxes), features)
    return pooled, *backward(grad)


def pooling(workload: Workload, scale: int) -> Job:
    """Even turns go forward; odd turns go forward and backward."""
    features, boxes, grad = jax.device_put(pooling_inputs(workload, scale))

    def job(turn: int) -> None:
        jax.block_until_ready(pool_with_gradient(features, boxes, grad) if turn % 2 else roi_pool(features, boxes))

    job(0)
    job(1)
    return job


def training(workload: Workload, steps: int) -> Job:
    """The first steps of the real schedule, with the shapes planned for the whole dataset."""
    config, dataset = workload.config(), workload.dataset()
    trainer = Trainer(blueprint_for(config, len(dataset.classes)), config.method, config.train, jax.devices()[:1])
    batches, state = (batches_of(dataset, config), trainer.start(random_weights(workload, len(dataset.classes))))
    rounds = [trainer.place(batches.round(number, [0])) for number in range(2 * steps)]
    for batch in rounds:
        trainer.accumulate.lower(state.trainable, state.frozen, state.sums, batch).compile()

    def step(pair: list[Sample]) -> None:
        nonlocal state
        state, _ = jax.block_until_ready(trainer.step(state, iter(pair), 2, 0))

    step(warm_up(rounds))
    return lambda turn: step(rounds[2 * turn : 2 * turn + 2])


def detection(workload: Workload) -> Job:
    dataset = workload.dataset()
    ensemble = predictor_for(
        [Checkpoint(0, workload.config(), dataset.classes, random_weights(workload, len(dataset.classes)))]
    )
    ensemble.plan(dataset.examples)
    example = dataset.examples[0]
    ensemble.detect(Query(Picture.read(example.photo), example.proposals()[:1]), with_heads=True)  # compiles every view
    return lambda _: ensemble.detect(Query.of_example(example, None), with_heads=True)


def growth(images: int, proposals: int, classes: int) -> Job:
    """One pass of training, then detection and scoring, with the demo's network."""
    config, dataset = load_config("demo"), generated(images, proposals, classes)
    config.model.preprocessing = "torchvision"
    blueprint = blueprint_for(config, classes)
    weights, trainer = (
        blueprint.initial_weights(0, {}),
        Trainer(blueprint, config.method, config.train, jax.devices()[:1]),
    )
    ensemble = predictor_for([Checkpoint(0, config, dataset.classes, weights)])

    def run(count: int) -> None:
        part = dataclasses.replace(dataset, examples=dataset.examples[:count])
        state, rounds = trainer.start(weights), batches_of(part, config).stream(0, [0], trainer.place)
        for step in range(count // 2):
            state, _ = trainer.step(state, rounds, 2, step)
        with tempfile.TemporaryDirectory() as environ["OICR_CACHE"]:
            SplitResult(part, detect_dataset(ensemble, part)).figures()

    run(24)
    return lambda _: run(images)


def pipeline(workload: Workload, images: int) -> Job:
    """Decoding, resizing, padding and the copy to the device."""
    config = workload.config()
    trainer = Trainer(blueprint_for(config, 20), config.method, config.train, jax.devices()[:1])
    rounds = batches_of(workload.dataset(), config).stream(0, [0], trainer.place)
    return lambda _: sum(1 for _ in itertools.islice(rounds, images))
