"""What `--fast` recalls of the training photos, against slow loops."""

import collections
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed, load_config
from oicr_jax.data.example import Example
from oicr_jax.models.backbones.owlvit import Candidates
from oicr_jax.recipes.owl import calibration, detect, memory, network, remembering
from oicr_jax.recipes.owl.source import Features

CONFIG = changed(load_config("owl"), {"model.remembered_photos": 3, "model.components": 4})


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_a_score_is_the_geometric_mean_of_its_own_and_its_lookalikes():
    rng = np.random.default_rng(0)
    kept = memory.Memory(CONFIG.model)
    looks = unit(rng.normal(size=kept.looks.shape)).astype(np.float32)
    labels = rng.integers(0, 3, kept.labels.shape)
    verdicts = rng.random(kept.scores.shape, np.float32)
    kept.looks[...] = looks
    kept.labels[...] = labels.astype(np.float32)
    kept.scores[...] = verdicts
    kept.settings[...] = settings = unit(rng.normal(size=(3, 4))).astype(np.float32)
    kept.in_use[...] = np.float32([1, 0, 1])

    scores = rng.random((memory._ASKING_BOXES + 5, 3), np.float32)
    whitened = rng.normal(size=(len(scores), 16)).astype(np.float32)
    setting = unit(rng.normal(size=4)).astype(np.float32)
    recalled = np.zeros(scores.shape)
    for box in np.argsort(-scores.max(axis=1))[: memory._ASKING_BOXES]:
        votes = scores[box].astype(float)
        total = 1
        for photo, row in np.ndindex(labels.shape):
            cosines = [unit(whitened[box, :4]) @ looks[photo, row], setting @ settings[photo]]
            likeness = np.average(cosines, weights=[1 - memory._SETTING_SHARE, memory._SETTING_SHARE])
            weight = 0 if photo == 1 else np.exp(memory._SHARPNESS * (likeness - memory._OWN_LIKENESS))
            votes[labels[photo, row]] += weight * verdicts[photo, row]
            total += weight
        recalled[box] = votes / total

    expected = np.sqrt(scores * (recalled + memory._FLOOR))
    np.testing.assert_allclose(kept(scores, memory.Appearance(whitened, setting)), expected, rtol=1e-3)


def test_a_box_like_none_that_is_remembered_keeps_its_scores():
    kept = memory.Memory(CONFIG.model)
    kept.looks[...] = np.broadcast_to(np.float32([1, 0, 0, 0]), kept.looks.shape)
    kept.scores[...] = np.ones(kept.scores.shape, np.float32)
    kept.in_use[...] = np.ones(3, np.float32)

    photo = memory.Appearance(np.eye(2, 16, dtype=np.float32), setting=np.float32([1, 0, 0, 0]))
    alike, unlike = kept(np.float32([[0.2, 0.8], [0.2, 0.8]]), photo)
    assert alike[0] > alike[1]
    np.testing.assert_allclose(unlike, [0.2, 0.8], atol=memory._FLOOR)


def test_the_classes_take_turns_to_be_remembered():
    tags = [(0,)] * 200 + [(0, 1)] * 3 + [(2,)] * 40 + [()] * 500
    examples = [Example(str(number), Path(), own) for number, own in enumerate(tags)]

    counts = collections.Counter(example.tags for example in remembering.photos_to_remember(examples, 93))
    assert counts[(0, 1)] == 3
    assert all(29 <= counts[own] <= 31 for own in [(0,), (2,), ()])


@pytest.mark.parametrize(("photos", "classes", "remembered"), [(50, 2, 50), (49, 2, 0), (200, 4, 100), (200, 5, 0)])
def test_a_memory_that_would_hold_few_of_each_class_stays_empty(photos, classes, remembered):
    examples = [Example(str(number), Path(), (number % classes,)) for number in range(photos)]
    assert len(remembering.photos_to_remember(examples, 100)) == remembered


def random_features(seed):
    rng = np.random.default_rng(seed)
    corners = rng.random((36, 2), np.float32) / 2
    embeddings = unit(rng.normal(size=(36, 16))).astype(np.float32)
    ones = np.ones(36, np.float32)
    candidates = Candidates(np.hstack([corners, corners + 0.4]), embeddings, -ones, ones, None)
    return Features(candidates, rng.random((28, 28, 16), np.float32), rng.random((12, 12, 16), np.float32))


SOURCE = SimpleNamespace(remembered=lambda example: random_features(int(example.digest)))


@pytest.fixture(scope="module")
def trained():
    weights = network.blueprint(CONFIG, 3, with_towers=False).initial_weights(0, {})
    return Checkpoint(0, CONFIG, ("a", "b", "c"), weights)


def fast_scores(weights, example):
    bound = network.blueprint(CONFIG, 3, with_towers=False).bind(weights)
    return detect.score(bound, SOURCE.remembered(example), np.ones(2), CONFIG, "fast").scores["final"]


@pytest.mark.slow
def test_a_class_that_the_tags_rule_out_is_not_remembered(trained):
    examples = [Example("", Path(), (1,), digest="0"), Example("", Path(), (), digest="1", unjudged=(2,))]
    weights = remembering.memory_of(trained, SOURCE, examples)

    assert weights["measured/memory/in_use"].tolist() == [1, 1, 0]
    assert [set(labels) for labels in weights["measured/memory/labels"][:2]] == [{1}, {2}]
    assert all(array.shape == trained.weights[name].shape for name, array in weights.items())


@pytest.mark.slow
def test_a_photo_that_sets_a_threshold_does_not_recall_itself(trained, monkeypatch):
    monkeypatch.setattr(remembering, "_FEWEST_EACH", 0)
    example = Example("", Path(), (0, 1, 2), digest="0")
    measured = calibration.calibrate(trained, SOURCE, taught=[example], held_out=[])
    as_new = np.array(fast_scores(trained.weights, example).max(axis=0))[None]
    assert not np.allclose(fast_scores(trained.weights | measured, example).max(axis=0), as_new, rtol=0.01)

    tagged = np.ones((1, 3), bool)
    expected = calibration.class_thresholds(as_new, tagged, ~tagged)
    np.testing.assert_allclose(measured["measured/fast/thresholds"], expected, rtol=1e-4)


@pytest.mark.slow
def test_a_class_with_no_tagged_photo_recalls_nothing(trained):
    example = Example("", Path(), (0,), digest="0")
    empty = trained.weights | {"measured/by_name_alone": np.float32([0, 0, 1])}
    before = fast_scores(empty, example)
    after = fast_scores(empty | remembering.memory_of(trained, SOURCE, [example]), example)

    assert not np.allclose(after[:, 1], before[:, 1], rtol=0.01)
    np.testing.assert_array_equal(after[:, 2], before[:, 2])
