"""Sets a run up, from a config to its recipe's stages. Everything that can be wrong is checked before it compiles."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from oicr_jax import checkpoints
from oicr_jax.base import console, hosts
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.config import changed, flatten, resolved, upgrade
from oicr_jax.config import recipe as deciding_settings
from oicr_jax.config.resuming import own_settings
from oicr_jax.data import advice, boxes, prepare, summary
from oicr_jax.data.example import Dataset
from oicr_jax.inference.predictor import Predictor
from oicr_jax.method.objective import seed_rule
from oicr_jax.models.weights import Weights
from oicr_jax.recipes import check_config, recipe_for, teachers
from oicr_jax.recipes.loading import check_checkpoint, load_predictor
from oicr_jax.training import disk, schedule
from oicr_jax.training.loop import devices_for
from oicr_jax.training.stages import Run
from oicr_jax.training.workdir import Workdir


def train(config: ConfigDict, path: Path, settings: Mapping[str, Any]) -> None:
    """Trains in the workdir `path`, or resumes the run that is there. `settings` are the flags', by dotted key."""
    config = resolved(upgrade.as_begun(config, Workdir(path).config_begun()), settings)
    _train(config, path, own_settings(config, settings))


def _train(config: ConfigDict, path: Path, own: Mapping[str, Any]) -> None:
    workdir = Workdir(path)
    config = changed(workdir.config_to_run(config, own), {})
    check_config(config)
    seed_rule(config.method)
    teachers.check_teacher(config)

    recipe = recipe_for(config)
    parts = _read_tags(config, workdir.classes_begun())
    recipe.check_tags(prepare.join(parts))

    with workdir.locked():
        config = _with_teacher_trained(config, path)
        stages = recipe.stages(config)
        count = 1 + len(stages)

        searches = config.proposals.method == "search" and not config.proposals.path
        console.say(f"Stage 1 of {count}: loading the weights{' and finding candidate boxes' * searches}.")
        run = _start(config, parts, workdir)
        if run is None:
            return
        disk.make_room(run)

        for number, stage in enumerate(stages, start=2):
            console.say(f"Stage {number} of {count}: {stage.title}.")
            stage.work(run)
        console.say(f"Finished {run.config.train.steps} steps in {path}.")


def _read_tags(config: ConfigDict, run_classes: str) -> list[Dataset]:
    recipe = recipe_for(config)
    data = config.data
    if data.boxes and not recipe.learns_from_boxes:
        raise InputError(
            f"{data.boxes}: only the recipe on OWL-ViT learns from boxes. Leave out --boxes, or use --config owl."
        )

    findings = summary.examine(data, run_classes=run_classes)
    summary.show(findings, most_files=10)
    parts = findings.train
    if data.boxes:
        parts = boxes.with_boxes(parts, findings.test, data.boxes, data.encoding, data.workers)
    if not recipe.masks_unjudged:
        parts = [*map(_fully_judged, parts)]
    for warning in advice.about_ubiquitous(prepare.join(parts)):
        console.warn(warning)

    if not any(example.tags for part in parts for example in part.examples):
        raise InputError(f"{config.data.path}: no image of {parts[0].description} has a tag. Train on tagged data.")
    return parts


def _fully_judged(dataset: Dataset) -> Dataset:
    """A class that nobody has judged must not pass for an absent one."""
    examples = [example for example in dataset.examples if not example.unjudged]
    if left_out := len(dataset.examples) - len(examples):
        console.warn(f"left out {left_out} photos that are not yet tagged for every class. --config owl can use them.")
    return dataclasses.replace(dataset, examples=examples)


def _with_teacher_trained(config: ConfigDict, path: Path) -> ConfigDict:
    """In the alternative strategy, the teacher is the round before this one."""
    if not config.teacher.rounds:
        return config

    earlier_config, earlier_path = teachers.previous_round(config, path)
    _train(earlier_config, earlier_path, flatten(earlier_config))
    return changed(config, {"teacher.checkpoints": (str(earlier_path),)})


def _start(config: ConfigDict, parts: Sequence[Dataset], workdir: Workdir) -> Run | None:
    """Gathers a run's inputs, and checks them against those that it began with. None if it has finished."""
    recipe = recipe_for(config)
    teacher = load_predictor(config.teacher.checkpoints) if config.teacher.checkpoints else None
    pretrained = recipe.pretrained(config, parts[0].classes)
    if config.train.epochs and not checkpoints.steps_in(workdir.path):
        schedule.announce(config.train, sum(len(part.examples) for part in parts))
    dataset = prepare.prepare(parts, config.proposals, config.data.workers)

    steps = schedule.steps_for(config.train, len(dataset.examples))
    counts = {"train.steps": steps, "data.boxed_photos": boxes.count_boxed(dataset)}
    config = changed(config, pretrained.settings | counts)
    fingerprints = _fingerprints(config, dataset, pretrained.weights, teacher) | {**pretrained.fingerprints}
    fingerprints = _checked(workdir, fingerprints, pretrained.weights, config.seed)

    resumed = checkpoints.load_newest(workdir.path)
    steps_done = resumed.step if resumed else 0
    _check_hosts_agree(digest(deciding_settings(config), steps, fingerprints, resumed and steps_done))
    if resumed:
        check_checkpoint(resumed, workdir.path)
        if steps_done >= steps:
            console.say(f"{workdir.path} has finished {steps_done} steps. Raise --config.train.steps to go on.")
            return None
        console.say(f"Resuming from step {steps_done}.")

    seeds = teachers.top_boxes(teacher, dataset) if teacher else None
    blueprint = recipe.blueprint(config, len(dataset.classes))
    weights = resumed.weights if resumed else blueprint.initial_weights(config.seed, pretrained.weights)
    source = recipe.source(config, blueprint, weights)

    workdir.begin(config, fingerprints, steps_done)
    _describe_devices(config.train.batch_size)
    return Run(config, workdir, fingerprints, dataset, blueprint, source, weights, resumed, seeds)


def _describe_devices(batch_size: int) -> None:
    used = devices_for(batch_size)
    console.say(f"Training on {len(used)} x {used[0].device_kind}, {batch_size} images a step.")
    if batch_size % jax.device_count():
        console.warn(
            f"a batch of {batch_size} does not divide over {jax.device_count()} devices. The batch stays as it is, and "
            "some devices wait. To use them all, set --config.train.batch_size to a multiple of their number."
        )


def _fingerprints(
    config: ConfigDict, dataset: Dataset, pretrained: Weights, teacher: Predictor | None
) -> dict[str, str]:
    examples = dataset.examples
    proposals = [arrays_digest({"boxes": np.asarray(example.proposals())}) for example in examples]
    fingerprints = {
        "images": f"{len(examples)} with hash {digest([example.digest for example in examples])[:16]}",
        "classes": ", ".join(dataset.classes),
        "tags": digest([example.tags for example in examples])[:16],
        "proposals": digest(proposals)[:16],
        "initial_weights": _origin(pretrained, config.seed),
        "preprocessing": config.model.preprocessing,
        "teacher": digest([arrays_digest(member.weights) for member in teacher.members])[:16] if teacher else "none",
    }

    if any(example.unjudged for example in examples):
        fingerprints["unjudged"] = digest([example.unjudged for example in examples])[:16]
    drawn = {examples[i].digest: arrays_digest(vars(objects)) for i, objects in dataset.drawn_objects().items()}
    if drawn:
        fingerprints["boxes"] = f"{len(drawn)} photos with hash {digest(drawn)[:16]}"
    return fingerprints


def _origin(pretrained: Weights, seed: int) -> str:
    return f"{arrays_digest(pretrained)[:16] if pretrained else 'none'} and seed {seed}"


def _checked(workdir: Workdir, fingerprints: dict[str, str], pretrained: Weights, seed: int) -> dict[str, str]:
    """The fingerprints to go on with. A stored run may have begun with only a part of the same weights."""
    try:
        workdir.check_same_inputs(fingerprints)
    except InputError as refusal:
        fingerprints = fingerprints | {"initial_weights": _origin(upgrade.as_first_imported(pretrained), seed)}
        try:
            workdir.check_same_inputs(fingerprints)
        except InputError:
            raise refusal from None
    return fingerprints


def _check_hosts_agree(summary: str) -> None:
    if len(set(hosts.gather(summary.encode()))) > 1:
        raise InputError(
            "the hosts differ in their config, data, weights or checkpoint. Give each the same command, "
            "and a --workdir on a file system that they share."
        )
