import collections
from pathlib import Path

import numpy as np
import pytest

from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.evaluation.thresholded import doubted_tags
from oicr_jax.inference.detections import Detections
from oicr_jax.training.thresholds import hold_out


def dataset_of(tags, objects=None):
    examples = [Example(str(i), Path(), own, objects) for i, own in enumerate(tags)]
    return Dataset("made-up", "all", ("a", "b"), examples)


def detections(*rows):
    table = np.float32(rows)
    return Detections(table[:, :4], table[:, 4], table[:, 5].astype(int), ("a", "b"))


@pytest.mark.parametrize(("common", "expected"), [(20, 0), (35, 5), (280, 30), (3000, 200)])
def test_photos_are_held_out_once_and_a_rare_class_keeps_its_own(common, expected):
    whole = dataset_of([(0,)] * common + [(1,)] * 20)
    kept, held = hold_out(whole, 0.1, seed=0)
    assert collections.Counter(e.id for e in [*kept.examples, *held]) == collections.Counter(
        e.id for e in whole.examples
    )
    assert [example.tags for example in held] == [(0,)] * expected


def test_precision_recall_and_strict_ap_by_hand():
    truth = Objects.of([[0, 0, 9, 9], [20, 0, 29, 9], [40, 0, 49, 9]], [0, 0, 0], [False] * 3)
    found = detections((0, 0, 9, 9, 0.9, 0), (0, 0, 9, 9, 0.8, 1), (20, 0, 29, 5, 0.6, 0), (40, 0, 49, 9, 0.2, 0))
    quality = SplitResult(dataset_of([(0,)], truth), {"final": [found]}, threshold=0.5).box_quality()
    assert quality["mAP75"] == pytest.approx((1 + 2 / 3) / 3)
    assert {name: [*own.values()] for name, own in quality["kept"].items()} == {
        "threshold": pytest.approx([2 / 3, 2 / 3, 2 / 3]),
        "best_threshold": pytest.approx([3 / 4, 1, 6 / 7]),
        "with_tags": pytest.approx([1, 2 / 3, 0.8]),
    }


def test_the_doubted_tags_are_those_that_were_flipped():
    rng = np.random.default_rng(0)
    true = rng.random((60, 2)) < 0.4
    scores, given = np.where(true, rng.uniform(0.7, 1, true.shape), rng.uniform(0, 0.1, true.shape)), true.copy()
    given[:4] = ~given[:4]
    found = [detections((0, 0, 9, 9, a, 0), (0, 0, 9, 9, b, 1)) for a, b in scores]
    doubts = doubted_tags(dataset_of([tuple(np.flatnonzero(row)) for row in given]), found, 0.5)
    assert sorted(doubt[:3] for doubt in doubts) == [(i, c, given[i, c]) for i in range(4) for c in range(2)]
