"""Detections for a whole dataset: spread over devices and hosts, and resumable."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from oicr_jax.base import console, hosts
from oicr_jax.base.cache import ArrayCache, arrays_digest, digest
from oicr_jax.base.code import code_digest
from oicr_jax.config import recipe
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.picture import Query
from oicr_jax.inference.detections import ANSWERS, FINAL, Detections, classes_of
from oicr_jax.inference.predictor import Predictor

Entry = dict[str, np.ndarray]  # one photo's detections, under names such as "final.boxes"

_FIELDS = ("boxes", "scores", "labels")
_IMAGES_PER_EXCHANGE = 512


def detect_dataset(predictor: Predictor, dataset: Dataset, with_heads: bool = False) -> dict[str, list[Detections]]:
    """Each example's detections, under FINAL and, if asked, under each head's name. No raw score is kept."""
    examples = dataset.examples
    predictor.plan(examples)
    identity = _identity(predictor, examples)
    # Beside a slow network every head's NMS costs little, and a later report then finds it in the cache.
    all_heads = with_heads or not predictor.is_quick_on_training_photos

    arrays: Entry = {}
    mine = range(jax.process_index(), len(examples), jax.process_count())
    with console.progress(f"Detecting in {dataset.description}", len(mine)) as advance:
        for start in range(0, len(examples), _IMAGES_PER_EXCHANGE):
            indices = [index for index in range(start, start + _IMAGES_PER_EXCHANGE) if index in mine]
            entries = _entries(predictor, [examples[index] for index in indices], identity, all_heads)

            chunk: Entry = {}
            for index, entry in zip(indices, entries, strict=True):
                chunk |= {f"{index}.{name}": x for name, x in entry.items() if with_heads or name.startswith(ANSWERS)}
                advance()
            arrays |= hosts.gather_arrays(chunk)

    heads = [name.split(".")[1] for name in arrays if name.startswith("0.") and name.endswith(".boxes")]
    found = [
        {head: _unpack(arrays, index, head, predictor.classes) for head in heads} for index in range(len(examples))
    ]
    by_head = {head: [own[head] for own in found] for head in heads if head not in ANSWERS}
    return {FINAL: [*map(Detections.of_answers, found)]} | by_head


def _identity(predictor: Predictor, examples: Sequence[Example]) -> str:
    """All that a photo's detections depend on, beside the photo. The dataset decides the padding, and so rounding."""
    members = [(arrays_digest(member.weights), recipe(member.config)) for member in predictor.members]
    photos = [example.digest for example in examples]
    return digest(members, predictor.settings, photos, code_digest(), jax.local_devices()[0].device_kind)


def _entries(predictor: Predictor, examples: Sequence[Example], identity: str, with_heads: bool) -> Iterator[Entry]:
    cache = ArrayCache("detections")

    def read(example: Example) -> tuple[tuple[str, Entry], Query | None]:
        key = digest(identity, example.digest, arrays_digest({"boxes": example.proposals()}), with_heads)
        entry = cache.get(key) or {}
        return (key, entry), None if entry else Query.of_picture(predictor.read(example.photo), example)

    for (key, entry), found in predictor.detect_all(examples, read, with_heads):
        if found is not None:
            entry = {f"{head}.{field}": getattr(found[head], field) for head in found for field in _FIELDS}
            cache.put(key, entry)
        yield entry


def _unpack(arrays: Entry, index: int, head: str, classes: Sequence[str]) -> Detections:
    boxes, scores, labels = (arrays[f"{index}.{head}.{field}"] for field in _FIELDS)
    return Detections(boxes, scores, labels, classes_of(head, classes))
