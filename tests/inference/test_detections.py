"""The three answers: a class, unknown, or nothing. People and vehicles are flagged beside them."""

import numpy as np
import pytest

from oicr_jax.inference.detections import FINAL, FLAGGED, FLAGS, UNKNOWN, Detections
from tests.helpers import random_boxes

CLASSES = ("hog", "fox")
LEFT = (0, 100, 99, 199)
MIDDLE = (200, 100, 299, 199)
RIGHT = (400, 100, 499, 199)


def rows(table, classes=CLASSES):
    table = np.float32(table).reshape(-1, 6)
    return Detections(table[:, :4], table[:, 4], table[:, 5].astype(np.int32), classes)


def answers(named=(), unknown=(), flagged=()):
    return Detections.of_answers({FINAL: rows(named), UNKNOWN: rows(unknown), FLAGGED: rows(flagged, FLAGS)})


def test_an_object_is_unknown_only_while_it_has_no_class_and_no_flag():
    found = answers(
        named=[(*LEFT, 0.7, 0), (*MIDDLE, 0.2, 1)],
        unknown=[(*LEFT, 0.9, 0), (*MIDDLE, 0.85, 1), (210, 110, 240, 140, 0.8, 0), (*RIGHT, 0.6, 1)],
        flagged=[(*RIGHT, 0.6, 1), (*LEFT, 0.1, 0)],
    )

    usual = found.above(0.5)
    assert (len(usual), usual.names, usual.unknown.names, usual.flagged.names) == (1, ["hog"], ["fox"], ["vehicle"])
    assert usual.unknown.boxes.tolist() == [[*MIDDLE]]

    strict = found.above(0.8)
    assert (strict.names, strict.unknown.names, strict.flagged.names) == ([], ["hog", "fox"], [])


def test_a_detector_with_no_other_answers_has_empty_ones():
    found = rows([(*LEFT, 0.7, 0)]).above(0.5)
    assert (found.unknown.boxes.shape, found.unknown.classes) == ((0, 4), CLASSES)
    assert (found.flagged.names, found.flagged.classes) == ([], FLAGS)


@pytest.mark.parametrize("seed", range(10))
def test_the_unknown_objects_are_those_of_a_loop_over_sets_of_pixels(seed):
    rng = np.random.default_rng(seed)
    named, unknown, flagged = (
        np.column_stack([random_boxes(rng, count, size=40).round(), rng.random(count), rng.integers(0, 2, count)])
        for count in (2, 20, 1)
    )

    def pixels(row):
        x1, y1, x2, y2 = map(int, row[:4])
        return {(x, y) for x in range(x1, x2 + 1) for y in range(y1, y2 + 1)}

    taken = [pixels(row) for row in (*named, *flagged) if row[4] >= 0.5]
    expected = []
    for row in sorted(unknown, key=lambda row: -row[4]):
        own = pixels(row)
        if row[4] >= 0.5 and all(2 * len(own & other) <= min(len(own), len(other)) for other in taken):
            taken.append(own)
            expected.append(row[:4].tolist())

    assert answers(named, unknown, flagged).above(0.5).unknown.boxes.tolist() == expected


def test_a_picture_shows_unknown_and_flagged_objects_in_white_and_no_object_twice():
    found = answers([(*LEFT, 0.7, 0)], [(*MIDDLE, 0.9, 1)], [(*RIGHT, 0.6, 1), (10, 110, 89, 189, 0.6, 0)])
    picture = found.scaled(2).draw(np.zeros((500, 1100, 3), np.uint8))

    is_white = (picture[300] == 255).all(axis=1)
    assert is_white[[400, 800]].all()
    assert picture[300, 0].any()
    assert not is_white[:300].any()
