"""The one training loop. Recipes differ in their heads, their seeds and their loss, not here."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base import console, hosts
from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.batches import Batches, Sample
from oicr_jax.data.example import Dataset
from oicr_jax.data.views import Source
from oicr_jax.method.seeds import Seeds
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.training.log import Log, Row
from oicr_jax.training.step import Metrics, State, Trainer
from oicr_jax.training.workdir import Workdir

_SECONDS_BETWEEN_LOGS = 2  # the steps queued on the device are also how long a stop takes
_SECONDS_BETWEEN_SAVES = 15 * 60

Measure = Callable[[Checkpoint], Weights]  # gives the weights that are measured on the finished network


def set_up(
    config: ConfigDict,
    blueprint: Blueprint,
    dataset: Dataset,
    source: Source,
    seeds: Sequence[Seeds] | None = None,
    devices: Sequence[jax.Device] = (),
) -> tuple[Trainer, Batches]:
    """The batch is what the config says, on any number of devices."""
    devices = devices or devices_for(config.train.batch_size)
    platform = devices[0].platform
    trainer = Trainer(blueprint, config.method, config.train, devices, config.deterministic)

    images_each = math.ceil(config.train.batch_size / len(devices))
    rounds = math.ceil(images_each / blueprint.images_at_once)
    slots = len(devices) * math.ceil(images_each / rounds)
    batches = Batches(dataset, source, config.train, config.seed, slots, seeds, config.data.workers, platform)
    return trainer, batches


def devices_for(batch_size: int) -> list[jax.Device]:
    """One host leaves out the devices that would get no photo."""
    return jax.devices()[:batch_size] if jax.process_count() == 1 else jax.devices()


def run_loop(
    trainer: Trainer, batches: Batches, start: Checkpoint, workdir: Workdir, title: str, measure: Measure | None = None
) -> None:
    """Trains from `start` to `train.steps`. On SIGTERM or Ctrl-C it saves, then raises KeyboardInterrupt."""
    train = trainer.train
    state = trainer.start(start.weights, start.optimizer)
    start.weights.clear()  # the devices have them now
    start.optimizer.clear()

    step = start.step
    skipped = start.skipped_steps
    bad_in_a_row = 0
    stretch = 1  # the steps that are queued before the host waits
    last_save = time.monotonic()
    owners = np.repeat(trainer.mesh.devices, batches.slots // trainer.mesh.size)
    slots = [i for i, device in enumerate(owners) if device.process_index == jax.process_index()]

    with (
        contextlib.closing(Log(workdir.path, step)) if hosts.is_first() else contextlib.nullcontext() as log,
        _deferred_signals() as signals,
        contextlib.closing(batches.stream(step, slots, trainer.place)) as rounds,
        console.progress(title, train.steps, step) as advance,
    ):
        while True:
            next_save = (step // train.checkpoint_every + 1) * train.checkpoint_every
            steps = range(step, min(step + stretch, next_save, train.steps))
            state, rows, steps_per_second = _take_steps(trainer, state, rounds, batches, steps)
            step = steps.stop

            for row in rows:
                is_bad = "skipped" in row
                skipped += is_bad
                bad_in_a_row = bad_in_a_row + 1 if is_bad or bad_in_a_row >= train.max_bad_steps else 0
            if log and rows:
                log.write(rows)
                advance(len(rows), _note(rows, skipped))

            # The hosts agree on when to stop, when to save, and how many steps to queue next.
            is_overdue = time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES
            wish = max(min(int(steps_per_second * _SECONDS_BETWEEN_LOGS), 4 * stretch, train.log_every), 1)
            stop_signal, overdue_anywhere, stretch = hosts.largest([max(signals, default=0), is_overdue, wish])
            is_last = bool(stop_signal) or step == train.steps or bad_in_a_row >= train.max_bad_steps
            is_due = overdue_anywhere or step == next_save

            if log and (is_last or is_due):
                log.sync()
                checkpoint = Checkpoint(step, start.config, start.classes, *trainer.stored(state), skipped)
                if measure and step == train.steps:
                    checkpoint.weights.update(measure(checkpoint))
                workdir.save_in_background(checkpoint)
            if is_due:
                last_save = time.monotonic()

            workdir.finish_saving(wait=is_last)
            if is_last:
                break

    hosts.barrier()  # no host leaves before the checkpoint is whole
    if bad_in_a_row >= train.max_bad_steps:
        raise InputError(
            f"{workdir.path}: {train.max_bad_steps} steps in a row had a loss or gradient that is not finite; none "
            "reached the weights, and metrics.jsonl names their images. In a new --workdir, lower "
            "--config.train.learning_rate, add --config.train.warmup_steps, or check --preprocessing."
        )
    if step < train.steps:
        console.say(f"Saved step {step} in {workdir.path}.")
        raise KeyboardInterrupt(stop_signal)


def _take_steps(
    trainer: Trainer, state: State, rounds: Iterator[Sample], batches: Batches, steps: range
) -> tuple[State, list[Row], float]:
    """The new state, a row of metrics for each step, and the steps that were taken in a second."""
    began = time.monotonic()
    queued = []
    for steps_done in steps:
        state, metrics = trainer.step(state, rounds, batches.rounds, steps_done)
        queued.append(metrics)
    fetched = jax.device_get(queued)  # the only wait for the devices

    steps_per_second = len(steps) / max(time.monotonic() - began, 1e-6)
    rows = [_row(n, metrics, steps_per_second, batches) for n, metrics in zip(steps, fetched, strict=True)]
    return state, rows, steps_per_second


def _row(steps_done: int, metrics: Metrics, steps_per_second: float, batches: Batches) -> Row:
    values = {name: float(value) if math.isfinite(value) else None for name, value in metrics.items()}
    speed = round(steps_per_second * batches.train.batch_size, 4)
    row = {"step": steps_done + 1, "loss": values["loss"], **values, "images_per_second": speed}
    if None in values.values():
        row |= {"skipped": True, "images": batches.image_ids(steps_done)}
        console.warn(f"step {row['step']} was not finite and is skipped. Its images: {', '.join(row['images'])}")
    return row


def _note(rows: list[Row], skipped: int) -> str:
    losses = [row["loss"] for row in rows if "skipped" not in row] or [math.nan]
    note = f"loss {sum(losses) / len(losses):.4f}, {rows[-1]['images_per_second']:.3g} images/s"
    return f"{note}, {skipped} steps skipped" if skipped else note


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Collects SIGINT and SIGTERM, so that a stop comes between steps. A second Ctrl-C stops at once."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt(number)
        received.append(number)

    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if on_main_thread}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
