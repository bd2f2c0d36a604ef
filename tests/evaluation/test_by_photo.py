"""The figures by photo, against a count by hand and a loop over sets."""

import collections
from pathlib import Path

import numpy as np
import pytest

from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.evaluation.by_photo import Verdicts, headlines
from oicr_jax.inference.detections import FINAL, FLAGGED, UNKNOWN, Detections


def boxes(labels, classes, left=0, score=0.9):
    count = len(labels)
    return Detections(np.tile([left, 0, left + 9, 9], (count, 1)), np.full(count, score), np.int32(labels), classes)


def verdicts(photos, classes=("hog", "fox")):
    """Each photo is its example's fields, the classes that it gets, and its other answer."""
    examples = [Example(str(i), Path(), **fields) for i, (fields, _, _) in enumerate(photos)]
    found = []
    for _, named, other in photos:
        under_the_threshold = boxes(range(len(classes)), classes, score=0.4)
        answers = {FINAL: Detections.joined([boxes(named, classes), under_the_threshold])}
        found.append(Detections.of_answers(answers | ({other: boxes([0], classes, left=50)} if other else {})))
    return Verdicts.of(Dataset("made-up", "all", classes, examples), found, threshold=0.5)


def test_by_hand():
    hog = {"tags": (0,)}
    photos = [(hog, [0, 0], ""), (hog, [0, 1], ""), (hog, [1], UNKNOWN), (hog, [], UNKNOWN), (hog, [], "")]
    photos += [({}, [], ""), ({}, [0], ""), ({}, [], FLAGGED)]
    photos += [({"unjudged": (1,)}, [1], ""), ({"objects": Objects.of([[0, 0, 9, 9]], [0], [True])}, [0], "")]

    figures = verdicts(photos).figures()
    assert figures["precision"] == {"hog": 2 / 3, "fox": 0}
    assert figures["recall"] == {"hog": 2 / 5, "fox": None}
    assert [count for count, _ in headlines(figures)] == ["1 of 5", "1 of 5", "1 of 5", "2 of 3"]

    confusion = verdicts(photos).confusion()
    assert confusion.photos == [5, 0, 3]
    assert confusion.counts == [[2, 2, 1, 0, 1], [0, 0, 0, 0, 0], [1, 0, 0, 1, 1]]


@pytest.mark.parametrize("classes", [1, 4, 40])
def test_the_confusion_matrix_is_that_of_a_loop(classes):
    rng = np.random.default_rng(classes)
    names = tuple(map(str, range(classes)))

    def some():
        return tuple(np.flatnonzero(rng.random(classes) < 0.8 / classes).tolist())

    photos = [({"tags": some()}, some(), rng.choice(["", UNKNOWN, FLAGGED])) for _ in range(200)]
    expected = collections.Counter()
    for fields, named, other in photos:
        for tag in fields["tags"] or [None]:
            given = [str(label) for label in named if label == tag or label not in fields["tags"]]
            otherwise = {"": "nothing", UNKNOWN: "unknown", FLAGGED: "person or vehicle"}[other]
            expected.update((str(tag), answer) for answer in given or [otherwise])

    confusion = verdicts(photos, names).confusion()
    columns = [*confusion.classes, *confusion.other_answers]
    assert len(confusion.classes) == min(classes, 30)
    assert confusion.counts == [[expected[tag, answer] for answer in columns] for tag in [*confusion.classes, "None"]]
