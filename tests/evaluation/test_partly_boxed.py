"""Data in which only some of the tagged photos have boxes."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.detections import FINAL, Detections

CLASSES = ("deer", "fox")


def random_boxes(rng, count):
    corners = rng.integers(0, 8, (count, 2))
    return np.hstack([corners, corners + rng.integers(10, 20, (count, 2))]).astype(np.float32)


def result(examples, detections, metric):
    return SplitResult(Dataset("x", "all", CLASSES, examples, metric), {FINAL: detections}, threshold=0.5)


@pytest.mark.parametrize("metric", ["voc", "voc07", "coco"])
def test_a_class_scores_as_if_the_photos_without_its_boxes_were_not_there(metric):
    rng = np.random.default_rng(0)
    examples = []
    detections = []
    for number in range(40):
        labels = rng.integers(0, 2, rng.integers(3))
        objects = Objects(random_boxes(rng, len(labels)), labels, np.zeros(len(labels), bool))
        examples.append(Example(str(number), Path(), objects.tags, objects))
        detections.append(
            Detections(random_boxes(rng, 4), np.sort(rng.random(4))[::-1], rng.integers(0, 2, 4), CLASSES)
        )

    unboxed = [i for i, example in enumerate(examples) if 0 not in example.tags][::2]
    tagged = [dataclasses.replace(e, tags=(0, *e.tags)) if i in unboxed else e for i, e in enumerate(examples)]
    kept = [i for i in range(40) if i not in unboxed]

    partly = result(tagged, detections, metric)
    alike = {"deer": result([examples[i] for i in kept], [detections[i] for i in kept], metric)}
    alike["fox"] = result(examples, detections, metric)
    for name, other in alike.items():
        assert partly.figures()["AP"][name] == pytest.approx(other.figures()["AP"][name])
        for key in ("AP75", "class_count_error"):
            assert partly.box_quality()[key][name] == pytest.approx(other.box_quality()[key][name])

    assert partly.figures()["AP"]["deer"] > alike["fox"].figures()["AP"]["deer"]
    assert partly.box_quality()["unboxed_photos"] == {"deer": len(unboxed)}
    assert f"deer {len(unboxed)}" in partly.caveats()[0]
