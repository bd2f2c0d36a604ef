"""A class, unknown, or nothing; and people and vehicles. OWL-ViT's scores are made up."""

import functools

import jax
import numpy as np
import pytest

from oicr_jax.config import configured
from oicr_jax.features.close_ups import CloseUps
from oicr_jax.inference.detections import Detections, classes_of
from oicr_jax.method.thresholds import USUAL_PRESENCE_THRESHOLD, presence_threshold
from oicr_jax.models.backbones.owlvit import Candidates
from oicr_jax.recipes.owl import detect, network, strangers
from oicr_jax.recipes.owl.source import Features
from oicr_jax.recipes.owl.words import EVERYDAY_THINGS

CLASSES = ("fox", "hog")
WORDS = (*CLASSES, *EVERYDAY_THINGS)  # each has an axis of its own
PLACES = np.float32([[0, 0, 0.3, 0.3], [0.5, 0, 0.8, 0.3], [0, 0.5, 0.3, 0.8], [0, 0, 0.3, 0.29]])


@functools.cache
def detector(head):
    """With no support from the maps and heads that have learnt nothing, a class scores what its name does."""
    settings = {"test.head": head, "test.midn_power": 0.0, "test.close_up_share": 0.0}
    config = configured("owl", {"model.owl.embedding": len(WORDS), **settings})
    blueprint = network.blueprint(config, len(CLASSES), with_towers=False)
    run = jax.jit(lambda weights, features: detect.detect(blueprint.bind(weights), features, np.ones(2) * 100, config))
    return run, {name: np.zeros(shape, np.float32) for name, shape in blueprint.shapes.items()}


def answers(*objects, head="full", kind="pet", learnt=None, close_up=0, **calibration):
    """Each object is its scores by word. The classes' names lean towards the everyday thing `kind`.

    The place `close_up` has the only close-up, which changes no score.
    """
    run, weights = detector(head)
    axes = np.eye(len(WORDS), dtype=np.float32)
    names = axes[:2] + 1e-6 * axes[WORDS.index(kind)]
    calibration = {"thresholds": [0.5, 0.5], "presence_threshold": 0.15, "least_likeness": [-1, -1]} | calibration
    weights = weights | {"measured/names": names, "measured/things": axes[2:]} | (learnt or {})
    weights |= {f"measured/full/{name}": np.float32(value) for name, value in calibration.items()}

    scores = np.float32([[own.get(word, 1e-4) for word in WORDS] for own in [*objects, {}, {}, {}, {}][:4]])
    candidates = Candidates(PLACES, np.log(scores / (1 - scores)), np.zeros(4), np.ones(4), None)
    found = {
        name: Detections(boxes[kept], scores[kept], labels[kept], classes_of(name, CLASSES))
        for name, (boxes, scores, labels, kept) in jax.device_get(
            run(weights, Features(candidates, np.ones((2, 2, 16)), CloseUps(PLACES[[close_up]], np.ones((1, 32)))))
        ).items()
    }
    kept = Detections.of_answers(found).above(detect.NAME_THRESHOLD if head == "names" else 0.5)
    return kept.names, kept.unknown.names, kept.flagged.names


def test_an_object_gets_a_class_or_is_unknown_or_is_nothing():
    assert answers({"hog": 0.6}) == (["hog"], [], [])
    assert answers({"hog": 0.9, "fox": 0.8}) == (["hog"], [], [])
    assert answers({"hog": 0.2}) == ([], ["hog"], [])
    assert answers({"hog": 0.2}, presence_threshold=0.21) == ([], [], [])
    assert answers({"hog": 0.6}, {"animal": 0.5, "fox": 0.01}, {"hog": 0.2}) == (["hog"], ["fox"], [])


@pytest.mark.parametrize(("name_share", "names"), [(0, []), (0.7, []), (0.8, ["hog"]), (1, ["hog"])])
def test_a_name_keeps_its_share_of_the_score_whatever_the_head_has_learnt(name_share, names):
    """The head turns 0.9 into 0.1, and 0.1 ** (1 - share) * 0.9 ** share is 0.5 at a share of 0.73."""
    learnt = {"full/heads/refinement_1/name_gain": np.float32([0, -2]), "measured/name_shares": np.full(2, name_share)}
    hogs = [{"hog": 0.9}] * len(PLACES)

    assert sorted({*answers(*hogs, learnt=learnt)[0]}) == names


def test_a_stranger_is_unknown_unless_its_name_fits():
    doubting = {"least_likeness": [0.5, -1], "trust_in_names": 1.5}
    assert answers({"fox": 0.55, "animal": 0.9}, {"hog": 0.99}, **doubting) == (["hog"], ["fox"], [])
    assert answers({"fox": 0.55, "animal": 0.7}, **doubting) == (["fox"], [], [])


def test_an_object_is_judged_by_its_own_close_up_against_the_nearest_prototype():
    fox = {"fox": 0.55, "animal": 0.9}
    prototypes = np.zeros((2, 3, 16))
    assert answers(fox, close_up=1, least_likeness=[0.5, -1], prototypes=prototypes)[0] == ["fox"]
    assert answers(fox, least_likeness=[0.5, -1], prototypes=prototypes)[0] == []

    prototypes[0, 2] = 0.25
    assert answers(fox, least_likeness=[0.5, -1], prototypes=prototypes)[0] == ["fox"]


def test_by_names_alone_an_animal_gets_one_class_or_is_unknown_where_the_classes_are_animals():
    assert answers({"fox": 0.9, "hog": 0.8}, {"hog": 0.3}, {}, {"hog": 0.85}, head="names")[0] == ["fox", "hog"]

    faint = {"animal": 0.06, "hog": 0.01}
    assert answers(faint, head="names") == ([], ["hog"], [])
    assert answers({"animal": 0.04}, head="names") == ([], [], [])
    assert answers(faint, head="names", kind="tool") == ([], [], [])


@pytest.mark.parametrize("head", detect.HEADS)
def test_people_and_vehicles_are_flagged_and_an_animal_is_not(head):
    found = answers({"person": 0.3}, {"truck": 0.11}, {"person": 0.2, "animal": 0.4, "fox": 0.1}, head=head)
    assert found == ([], ["fox"], ["person", "vehicle"])
    assert answers({"person": 0.09}, head=head) == ([], [], [])


def test_the_tags_move_the_threshold_for_anything_but_one_odd_photo_does_not():
    rng = np.random.default_rng(0)
    plain = rng.uniform(0.5, 1, 100)
    quiet = rng.uniform(0, 0.02, 100)
    assert presence_threshold(np.append(plain, 0.05), np.append(quiet, 0.2)) == USUAL_PRESENCE_THRESHOLD
    assert presence_threshold(plain, quiet[:0]) == USUAL_PRESENCE_THRESHOLD
    assert 0.02 < presence_threshold(np.append(plain, [0.04] * 10), quiet) < 0.04
    assert 0.12 < presence_threshold(plain, np.append(quiet, [0.12] * 10)) < 0.15


def looks(count, direction, noise=0.2):
    vectors = np.random.default_rng(count).normal(0, noise, (count, 32)) + np.eye(32)[direction]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_few_new_objects_of_a_class_pass_for_strangers_and_few_photos_set_no_bar():
    prototypes, least = strangers.prototypes_of(looks(1000, 0), is_animal=False)
    assert 0.005 < ((looks(4000, 0) @ prototypes.T).max(axis=1) < least).mean() < 0.04
    assert ((looks(100, 1) @ prototypes.T).max(axis=1) < least).mean() > 0.9
    assert strangers.prototypes_of(looks(20, 0), is_animal=False)[1] == -1


def test_ten_animals_set_a_bar_even_if_they_are_one_burst_and_fewer_leave_no_trace():
    prototypes, least = strangers.prototypes_of(looks(10, 0, noise=0.01), is_animal=True)
    assert ((looks(100, 0, noise=0.07) @ prototypes.T).max(axis=1) > least).all()
    assert ((looks(100, 1) @ prototypes.T).max(axis=1) < least).all()
    assert not strangers.prototypes_of(looks(9, 0), is_animal=True)[0].any()


def test_each_kind_of_look_gets_a_prototype_but_a_lone_photo_does_not():
    objects = np.concatenate([looks(10, 0, noise=0.01), looks(11, 1, noise=0.01), looks(1, 2, noise=0.01)])
    prototypes, _ = strangers.prototypes_of(objects, is_animal=True)
    assert (prototypes[:, :2].max(axis=0) > 0.99).all()
    assert prototypes[:, 2].max() < 0.1
