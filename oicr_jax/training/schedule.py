"""How long a run is, for configs that leave it to the size of the data."""

import math

from ml_collections import ConfigDict

from oicr_jax.base import console


def steps_for(train: ConfigDict, images: int) -> int:
    if train.steps is not None:
        return train.steps

    for_passes = math.ceil(passes(train.epochs, train, images) * images / train.batch_size)
    return max(for_passes, train.fewest_steps)


def passes(epochs: float, train: ConfigDict, images: int) -> float:
    """Past `train.plenty` photos, the passes fall with the square root of their number, down to one."""
    share = min(train.plenty / images, 1) if train.plenty else 1
    return max(epochs * math.sqrt(share), min(epochs, 1))


def announce(train: ConfigDict, images: int) -> None:
    steps = steps_for(train, images)
    console.say(
        f"Schedule: {steps} steps, or {steps * train.batch_size / images:.0f} passes over {images} images. "
        "`oicr doctor` with the same --config and --data measures how long that takes here."
    )
