"""Before a run's long work: makes sure that the disks have room for all that it will write."""

import math
from pathlib import Path

from oicr_jax import checkpoints
from oicr_jax.base import console, hosts
from oicr_jax.base.cache import ArrayCache
from oicr_jax.base.errors import InputError
from oicr_jax.base.room import cache_room, free_bytes, nearest_existing
from oicr_jax.base.storage import amount
from oicr_jax.training.stages import Run

_MARGIN = 1.05  # for what is small: logs, superpixels, compiled programs and the stages' own checkpoints


def make_room(run: Run) -> None:
    """Claims the run's features, so that no other job drops them, and drops unused entries if that makes them fit."""
    cache = ArrayCache("features")
    sizes = run.source.cached_sizes(run.dataset.examples, run.config.train)
    cache.claim(sizes)
    features = sum(size for key, size in sizes.items() if key not in cache)

    workdir = run.workdir.path
    saved = _checkpoint_bytes(run) if hosts.is_first() else 0
    beside_cache = saved if _are_on_one_disk(workdir, cache.folder) else 0
    if not beside_cache:
        _check(workdir, {"checkpoints": saved}, free_bytes(workdir), "choose a --workdir")

    room = cache_room()
    needs = {"features": features, "checkpoints": beside_cache}
    _check(room.root, needs, room.most_free(), "set OICR_CACHE to a folder" if features else "choose a --workdir")
    room.make_for_job(features, beside_cache)

    if sizes:
        missing = f"{amount(features)} is still to be written, and {amount(free_bytes(room.root))} is free"
        state = missing if features else "all is there"
        console.say(f"The features take {amount(sum(sizes.values()))} in {cache.folder}: {state}.")


def _checkpoint_bytes(run: Run) -> int:
    """Of those that are yet to come. A new one is written before the oldest is removed."""
    train = run.config.train
    moments = 2 if train.optimizer == "adamw" else 1
    numbers = sum(
        math.prod(shape) * (1 if run.blueprint.is_frozen(name) else 1 + moments)
        for name, shape in run.blueprint.shapes.items()
    )
    count = max(train.keep_checkpoints - len(checkpoints.steps_in(run.workdir.path)), 0) + 1
    return 4 * numbers * count


def _are_on_one_disk(first: Path, second: Path) -> bool:
    return nearest_existing(first).stat().st_dev == nearest_existing(second).stat().st_dev


def _check(folder: Path, needs: dict[str, int], room: int, way_out: str) -> None:
    needed = _MARGIN * sum(needs.values())
    if needed > room:
        parts = " and ".join(f"{amount(size)} of {name}" for name, size in needs.items() if size)
        raise InputError(
            f"{folder}: this run needs {amount(needed)} more on that disk, for {parts}, and there is room for "
            f"{amount(room)}. Free some space, or {way_out} on a larger disk."
        )
