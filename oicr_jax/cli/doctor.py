"""`oicr doctor`."""

import importlib.metadata
import platform
from argparse import Namespace
from collections.abc import Sequence

import jax
from ml_collections import ConfigDict

from oicr_jax.base import console, runtime
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import core_count
from oicr_jax.cli.settings import config_from
from oicr_jax.config import changed
from oicr_jax.recipes import check_config, recipe_for
from oicr_jax.training.doctor import agreement, costs
from oicr_jax.training.recipe import Recipe
from oicr_jax.training.schedule import steps_for

_PACKAGES = ("oicr", "jax", "flax", "optax", "orbax", "grain", "numpy", "opencv", "nvidia-cudnn", "nvidia-nccl")


def main(flags: Namespace) -> None:
    _describe_machine()
    config = config_from(flags)
    check_config(config)
    data = costs.survey(config)
    origin = config.data.path or "made up like VOC 2007's; pass --data for your own"
    console.say(f"Config {config.name}, on {len(data.dataset.examples)} training photos ({origin}).")

    recipe = recipe_for(config)
    classes = data.dataset.classes
    # A VGG takes as long with random weights, which need no download.
    offline = changed(config, {"model.weights": "none"}) if config.model.weights == "imagenet" else config
    pretrained = recipe.pretrained(offline, classes)
    steps = steps_for(config.train, len(data.dataset.examples))
    config = changed(config, pretrained.settings | {"train.steps": steps})
    _compare_with_cpu(recipe, config, classes)

    run = costs.Costs(recipe, config, data, pretrained.weights)
    largest = run.largest()
    console.say(f"Largest view: {largest.size[0]} x {largest.size[1]} with {largest.proposals} proposals ...")
    run.try_step(largest)
    usage = jax.devices()[0].memory_stats() or {}
    amounts = [f"{usage[key] / 1e9:.1f}" for key in ("peak_bytes_in_use", "bytes_limit") if key in usage]
    console.say(f"  fits, in {' of '.join(amounts)} GB." if amounts else "  fits.")

    console.say("Time, measured on a few turns of each part:")
    total = 0.0
    for part in run.parts():
        total += part.seconds
        compiling = f", and {part.seconds_compiling:.0f} s to compile" if part.seconds_compiling >= 1 else ""
        console.say(
            f"  {part.name}: {console.duration(part.seconds)} ({part.turns} x {part.seconds_each:.3g} s{compiling})"
        )
    teacher = "" if config.model.midn else ", and its teachers' pass over the photos"
    console.say(f"The whole run, with no photo in the cache: about {console.duration(total)}{teacher}.")


def _describe_machine() -> None:
    console.say(f"Python {platform.python_version()} on {platform.platform()}, {core_count()} cores")
    found = {f"{package.name} {package.version}" for package in importlib.metadata.distributions()}
    console.say(", ".join(sorted(name for name in found if name.lower().replace("_", "-").startswith(_PACKAGES))))
    for device in jax.devices():
        console.say(f"Device {device.id}: {device.device_kind} ({' '.join(device.client.platform_version.split())})")
    runtime.warn_of_idle_gpu()


def _compare_with_cpu(recipe: Recipe, config: ConfigDict, classes: Sequence[str]) -> None:
    try:
        device = jax.devices()[-1]
        cpu = jax.devices("cpu")[0]
    except RuntimeError:
        raise InputError("JAX_PLATFORMS leaves out the CPU, which the checks compare with. Unset it.") from None
    if device == cpu:
        console.say("There is no accelerator to check against the CPU.")
        return
    _judge("RoI pooling", agreement.pooling_difference(device, cpu), agreement.POOLING_TOLERANCE)
    difference = agreement.step_difference(recipe, config, classes, device, cpu)
    _judge("A small training step", difference, agreement.STEP_TOLERANCE)


def _judge(name: str, difference: float, tolerance: float) -> None:
    if not difference <= tolerance:
        raise InputError(
            f"{name} differs from the CPU's by {difference:.2g}, where {tolerance:g} is allowed. Do not train on this "
            "device: update JAX and the driver, and if it still differs, report it with this output."
        )
    console.say(f"{name} agrees with the CPU, to {difference:.1g}.")
