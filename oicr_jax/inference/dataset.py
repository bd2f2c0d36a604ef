"""Detections for a whole dataset: spread over devices and hosts, and resumable."""

from collections.abc import Sequence

import jax
import numpy as np

from oicr_jax.base import console, hosts
from oicr_jax.base.cache import ArrayCache, arrays_digest, digest
from oicr_jax.base.parallel import parallel_map
from oicr_jax.config import recipe
from oicr_jax.data.example import Dataset
from oicr_jax.inference.detections import FINAL, Detections
from oicr_jax.inference.ensemble import Ensemble
from oicr_jax.inference.traces import code_digest

_FIELDS = ("boxes", "scores", "labels")
_IMAGES_PER_EXCHANGE = 512


def detect_dataset(ensemble: Ensemble, dataset: Dataset, with_heads: bool = False) -> dict[str, list[Detections]]:
    """Each example's detections, under FINAL and, if asked, under each head's name. No raw score is kept."""
    examples, devices, cache = dataset.examples, jax.local_devices(), ArrayCache("detections")
    for scorer in ensemble.scorers:
        scorer.plan(examples)
    members = [(arrays_digest(member.weights), recipe(member.config)) for member in ensemble.members]
    # The dataset decides the padded shapes, and with them the rounding.
    identity = digest(members, [example.digest for example in examples], code_digest(), devices[0].device_kind)
    # Beside a VGG every head's NMS costs little, and a later report then finds it in the cache.
    all_heads = with_heads or ensemble.config.model.pooling != "patches"

    def detect(index: int) -> dict[str, np.ndarray]:
        example = examples[index]
        proposals = example.proposals()
        key = digest(identity, example.digest, arrays_digest({"boxes": proposals}), all_heads)
        if (entry := cache.get(key)) is None:
            device = devices[index // jax.process_count() % len(devices)]
            found = ensemble.detect(example, proposals, device, all_heads)
            entry = {f"{head}.{field}": getattr(found[head], field) for head in found for field in _FIELDS}
            cache.put(key, entry)
        return {f"{index}.{name}": x for name, x in entry.items() if with_heads or name.startswith(FINAL)}

    arrays: dict[str, np.ndarray] = {}
    mine = range(jax.process_index(), len(examples), jax.process_count())
    with console.progress(f"Detecting in {dataset.description}", len(mine)) as advance:
        for start in range(0, len(examples), _IMAGES_PER_EXCHANGE):
            chunk: dict[str, np.ndarray] = {}
            indices = [index for index in range(start, start + _IMAGES_PER_EXCHANGE) if index in mine]
            # One thread more than devices, so that a photo is being read while the others are scored.
            for entry in parallel_map(detect, indices, workers=len(devices) + 1):
                chunk |= entry
                advance()
            arrays |= hosts.gather_arrays(chunk)
    heads = [name.split(".")[1] for name in arrays if name.startswith("0.") and name.endswith(".boxes")]
    return {head: _unpack(arrays, head, len(examples), ensemble.classes) for head in heads}


def _unpack(arrays: dict[str, np.ndarray], head: str, count: int, classes: Sequence[str]) -> list[Detections]:
    return [
        Detections(**{field: arrays[f"{i}.{head}.{field}"] for field in _FIELDS}, classes=tuple(classes))
        for i in range(count)
    ]
