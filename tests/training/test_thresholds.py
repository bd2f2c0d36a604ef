import collections
import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from ml_collections import ConfigDict
from PIL import ExifTags, Image

from oicr_jax.config import from_stored
from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.evaluation.thresholded import doubted_tags
from oicr_jax.inference.detections import Detections
from oicr_jax.training.thresholds import hold_out
from tests.helpers import blotches


def dataset_of(tags, objects=None):
    examples = [Example(str(i), Path(), own, objects) for i, own in enumerate(tags)]
    return Dataset("made-up", "all", ("a", "b"), examples)


def detections(*rows):
    table = np.float32(rows)
    return Detections(table[:, :4], table[:, 4], table[:, 5].astype(int), ("a", "b"))


@pytest.mark.parametrize(("common", "expected"), [(20, 0), (35, 5), (280, 30), (3000, 200)])
def test_photos_are_held_out_once_and_a_rare_class_keeps_its_own(common, expected):
    whole = dataset_of([(0,)] * common + [(1,)] * 20)
    kept, held = hold_out(whole, ConfigDict({"held_out": 0.1, "whole_bursts": False}), seed=0)
    assert collections.Counter(e.id for e in [*kept.examples, *held]) == collections.Counter(
        e.id for e in whole.examples
    )
    assert [example.tags for example in held] == [(0,)] * expected


def card(folder, lengths, seconds_apart):
    """Bursts of these lengths, an hour apart, in any order. With times, neither names nor pixels tell the bursts."""
    rng = np.random.default_rng(0)
    examples = []
    for burst, length in enumerate(lengths):
        for frame in range(length):
            exif = Image.Exif()
            if seconds_apart is None:
                path = folder / f"{len(examples)}.jpg"
                pixels = blotches(burst, 48, 64).copy()
                pixels[20:26, 6 * frame : 6 * frame + 6] = 0
            else:
                path = folder / f"{rng.integers(10**12)}.jpg"
                pixels = blotches(len(examples), 48, 64)
                time = datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=burst, seconds=seconds_apart * frame)
                exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"{time:%Y:%m:%d %H:%M:%S}"
            Image.fromarray(pixels).save(path, exif=exif)
            examples.append(Example(str(burst), path, (0,)))
    return Dataset("made-up", "all", ("a",), [examples[index] for index in rng.permutation(len(examples))])


@pytest.mark.parametrize("seconds_apart", [None, 40])
def test_no_burst_is_split(tmp_path, seconds_apart):
    dataset = card(tmp_path, [1, 3, 5, 3] * 10, seconds_apart)
    for seed in range(3):
        kept, held = hold_out(dataset, ConfigDict({"held_out": 0.2, "whole_bursts": True}), seed)
        assert 24 <= len(held) < 24 + 5
        assert not {example.id for example in held} & {example.id for example in kept.examples}


def test_photos_are_held_out_even_if_the_clock_stands_still(tmp_path):
    _, held = hold_out(card(tmp_path, [120], seconds_apart=0), ConfigDict({"held_out": 0.1, "whole_bursts": True}), 0)
    assert len(held) == 12


def test_an_earlier_run_keeps_the_photos_that_it_held_out():
    stored = json.loads((Path(__file__).parents[1] / "released/v1-owl/run/run.json").read_text())
    config = from_stored(stored["config"])
    _, held = hold_out(dataset_of([(0,)] * 100), config.train, seed=0)
    assert {int(example.id) for example in held} == {*np.random.default_rng(0).permutation(100)[:10]}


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
