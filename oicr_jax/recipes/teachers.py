"""Seeds from a frozen detector, for the Fast R-CNN stage and the alternative strategy."""

from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config import changed
from oicr_jax.data.example import Dataset
from oicr_jax.data.views import pad_rows
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.predictor import Predictor
from oicr_jax.method.seeds import Seeds


def check_teacher(config: ConfigDict) -> None:
    has_teacher = bool(config.teacher.checkpoints or config.teacher.rounds)
    if config.model.midn and has_teacher:
        raise InputError(
            f"the config {config.name} has a MIDN and takes no teacher. Drop --teacher, or use voc07_fast_rcnn."
        )
    if not config.model.midn and not has_teacher:
        raise InputError(f"the config {config.name} learns from another detector. Pass its workdir with --teacher.")


def previous_round(config: ConfigDict, workdir: Path) -> tuple[ConfigDict, Path]:
    """The network before this one in the alternative strategy, and its workdir. The first is the MIDN alone."""
    rounds = config.teacher.rounds - 1
    first = {} if rounds else {"model.midn": True, "model.refinements": 0, "model.fast_rcnn": False}
    earlier = changed(config, {"teacher.rounds": rounds, "teacher.checkpoints": (), **first})
    top = workdir.parent if workdir.name == f"round_{config.teacher.rounds}" else workdir
    return earlier, top / f"round_{earlier.teacher.rounds}"


def top_boxes(teacher: Predictor, dataset: Dataset) -> list[Seeds]:
    """For each image, the teacher's best box of each tagged class."""
    if teacher.classes != dataset.classes:
        raise InputError(
            f"{dataset.name}: its classes ({console.some(dataset.classes)}) are not the teacher's "
            f"({console.some(teacher.classes)}). Pass a --teacher that was trained on this data."
        )

    slots = max(len(example.tags) for example in dataset.examples)
    seeds = []
    for example, found in zip(dataset.examples, detect_dataset(teacher, dataset)[FINAL], strict=True):
        best = found.best_of_each_class()
        best = best.select([i for i in np.argsort(best.labels) if best.labels[i] in example.tags])
        parts = (best.boxes, best.labels, best.scores, np.ones(len(best), bool))
        seeds.append(Seeds._make(pad_rows(part, slots) for part in parts))
    return seeds
