"""What the table, the report and `--json` say."""

import collections
import dataclasses
import re

import cv2
import numpy as np
import pytest

from oicr_jax import Detections
from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.evaluation.output import Places, present
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.evaluation.thresholded import count_errors, doubted_tags
from tests.helpers import blotches, random_boxes

CLASSES = ("cat", "dog")
LEFT = [0, 0, 19, 19]
RIGHT = [40, 0, 59, 19]


def found(boxes, scores, labels):
    return Detections(np.float32(boxes).reshape(-1, 4), np.float32(scores), np.array(labels, int), CLASSES)


@pytest.fixture
def result(tmp_path):
    """A cat and a dog. Their names find the cat; training finds both, and a second dog."""
    cv2.imwrite(tmp_path / "a.png", blotches(0))
    example = Example("a", tmp_path / "a.png", (0, 1), Objects.of([LEFT, RIGHT], [0, 1], [False, False]), 84, 126)
    heads = {
        "names": [found([LEFT, LEFT], [0.9, 0.8], [0, 1])],
        "final": [found([LEFT, RIGHT, LEFT, RIGHT], [0.9, 0.8, 0.7, 0.1], [0, 1, 1, 0])],
    }
    return SplitResult(Dataset("pets", "all", CLASSES, [example]), heads, threshold=0.5)


def shown(result, folder, capsys):
    """The figures, the terminal's text and the report's."""
    figures = present([result], "run", Places(report=folder))
    page = (folder / "index.html").read_text().partition("</h1>")[2]
    texts = [capsys.readouterr().out, re.sub("<[^>]*>", " ", page)]
    return figures, *(" ".join(text.split()) for text in texts)


def test_what_the_tags_added_and_the_counts(result, tmp_path, capsys):
    figures, table, report = shown(dataclasses.replace(result, boxed_photos=12), tmp_path, capsys)

    assert figures["names_alone"]["AP"] == {"cat": 1, "dog": 0}
    assert (figures["count_error"], figures["class_count_error"]) == (1, {"cat": 0, "dog": 1})
    assert "name alone tags added CorLoc cat 100.0 100.0 +0.0 100.0 dog 100.0 0.0 +100.0" in table
    assert "count error the default threshold 66.7 100.0 80.0 1.00" in table
    assert "cat 100.0 100.0 +0.0 dog 0.0 100.0 +100.0 mean 50.0 100.0 +50.0" in report
    assert "cat 0.00 dog 1.00 sum 1.00" in report
    assert "the boxes of 12 photos" in table and "the boxes of 12 photos" in report


def test_with_tags_alone_the_boxes_are_first_said_not_to_be_measured(result, tmp_path, capsys):
    examples = [dataclasses.replace(example, objects=None) for example in result.dataset.examples]
    tagged = SplitResult(dataclasses.replace(result.dataset, examples=examples), {"final": result.detections["final"]})

    figures, *texts = shown(tagged, tmp_path, capsys)

    assert figures["classification_mAP"] == 1 and figures["mAP"] is None
    for text in texts:
        assert text.startswith("The boxes were not measured: the data has tags")
        assert not re.search(r"\ball\b|name alone|--boxes", text)


@pytest.mark.parametrize(("unjudged", "ap", "doubts"), [((), 0.5, [(1, 0)]), ((0,), 1, [])])
def test_a_class_that_nobody_judged_is_not_taken_as_absent(unjudged, ap, doubts):
    examples = [Example("a", None, (0,)), Example("b", None, (1,), unjudged=unjudged)]
    detections = [found([LEFT], [0.8], [0]), found([LEFT, RIGHT], [0.9, 0.9], [0, 1])]
    dataset = Dataset("made-up", "test", CLASSES, examples)

    assert SplitResult(dataset, {"final": detections}).figures()["classification AP"]["cat"] == ap
    assert [doubt[:2] for doubt in doubted_tags(dataset, detections, 0.5)] == doubts


def test_the_count_error_against_a_plain_count():
    rng = np.random.default_rng(0)
    examples = []
    detections = []
    wrong = 0
    for number in range(30):
        objects, boxes = rng.integers(0, 6, 2)
        truth = Objects.of(random_boxes(rng, objects), rng.integers(0, 2, objects), [False] * objects)
        own = found(random_boxes(rng, boxes), rng.random(boxes), rng.integers(0, 2, boxes))
        examples.append(Example(str(number), None, truth.tags, truth))
        detections.append(own)

        true = collections.Counter(truth.labels)
        kept = collections.Counter(label for label, score in zip(own.labels, own.scores, strict=True) if score >= 0.3)
        wrong += (true - kept).total() + (kept - true).total()

    errors = count_errors(Dataset("made-up", "test", CLASSES, examples), detections, 0.3)
    assert sum(errors.values()) == pytest.approx(wrong / 30)


@pytest.mark.parametrize(("metric", "expected"), [("voc", [1, 0, 0, 1]), ("coco", [1, 0, 0, 0])])
def test_a_difficult_object_or_a_crowd_may_be_counted_or_not(metric, expected):
    example = Example("a", None, (0,), Objects.of([LEFT, RIGHT], [0, 0], [False, True]))
    dataset = Dataset("made-up", "test", CLASSES, [example], metric)
    errors = [count_errors(dataset, [found([LEFT] * n, [1] * n, [0] * n)], 0.5)["cat"] for n in range(4)]
    assert errors == expected
