"""The recipe from the commands, on tiny random transformers and once on the real ones."""

import dataclasses
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from PIL import Image

import oicr_jax
from benchmarks.boxed_photos import write_coco
from oicr_jax import checkpoints
from oicr_jax.config import load_config
from oicr_jax.data import prepare
from oicr_jax.data.batches import Batches
from oicr_jax.data.example import Dataset, DrawnBoxes, Example, Objects
from oicr_jax.data.picture import Query
from oicr_jax.data.readers import open_data
from oicr_jax.data.views import Pixels
from oicr_jax.models.backbones.owlvit import Candidates, OwlVit
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.recipes.owl import network
from oicr_jax.recipes.owl.detect import NAME_THRESHOLD
from oicr_jax.recipes.owl.evidence import close_up_needs, name_scores, name_shares
from oicr_jax.recipes.owl.source import Features
from tests.helpers import SAMPLE, blotches, fails, finish, rows, spawn, succeeds
from tests.training.cluster import free_address

COMMAND = ["train", "--config=owl", "--weights=none", "--data=scenes:12", "--config.model.refinements=2"]
COMMAND += ["--config.train.steps=4", "--config.train.batch_size=2", "--config.train.checkpoint_every=2"]


class Blank(Pixels):
    def load(self, *_):
        return np.zeros((40, 80, 3), np.uint8)


def samples_of(*examples):
    one_box = np.zeros((1, 4), np.float32)
    examples = [dataclasses.replace(e, height=40, width=80, proposals=one_box.view) for e in examples]
    batches = Batches(Dataset("made-up", "all", ("a", "b"), examples), Blank(1), load_config("owl").train, 0, 1)
    return (jax.tree.map(lambda x: x[0], batches.round(number, [0])) for number in range(len(examples)))


def test_only_drawn_boxes_reach_a_batch():
    truth = Objects.of([[1, 2, 30, 35]], [0], [False])
    (sample,) = samples_of(Example("", Path(), (0,), truth))
    assert sample.drawn is None and sample.judged is None

    drawn = DrawnBoxes(np.float32([[20, 10, 59, 39]]), ("B",), np.array([False]))
    (sample,) = samples_of(Example("", Path(), (1,), truth, drawn=drawn, unjudged=(0,)))
    assert sample.drawn.boxes[sample.drawn.valid].tolist() == [[0.25, 0.25, 0.75, 1]]
    assert (sample.drawn.labels[0], sample.drawn.is_checked) == (1, True)
    assert sample.judged.tolist() == [False, True]


@pytest.mark.slow
def test_drawn_boxes_replace_the_seeds_and_an_unjudged_class_is_not_taught():
    config = load_config("owl")
    blueprint = network.blueprint(config, 2, with_towers=False)
    weights = blueprint.initial_weights(0, {})
    rng = np.random.default_rng(0)

    boxes = np.float32([[0, 0, 0.5, 1], [0.5, 0, 1, 1]])
    candidates = Candidates(boxes, np.eye(2, 16, dtype=np.float32), np.float32([1, -1]), np.ones(2, np.float32), None)
    features = Features(candidates, rng.random((4, 4, 16), np.float32))
    weights["measured/embeddings/kernel"] = np.eye(16, dtype=np.float32)

    @jax.jit
    @jax.grad
    def gradients(weights, sample):
        return sum(blueprint.bind(weights).losses(sample, config.method, jax.random.key(0)).values())

    def rises(is_checked):
        """Whether a step raises the first class's score of each box."""
        drawn = DrawnBoxes(np.float32([[40, 0, 79, 39]]), ("a",), np.array([False]))
        (sample,) = samples_of(Example("", Path(), (0,), drawn=drawn, unjudged=(1,)))
        drawn = sample.drawn._replace(is_checked=np.array(is_checked), valid=sample.drawn.valid & is_checked)
        found = gradients(weights, sample._replace(view=sample.view._replace(inputs=features), drawn=drawn))

        kernel = np.asarray(found["full/heads/refinement_1/layer/kernel"])
        assert not kernel[:, 1].any()
        return (kernel[:2, 0] < 0).tolist()

    assert rises(is_checked=False)[0]  # OWL-ViT prefers the first box
    assert rises(is_checked=True) == [False, True]


def test_other_recipes_refuse_boxes(tmp_path):
    message = fails("train", "--config=dinov2", "--data=scenes:12", "--boxes=b.json", "--workdir", tmp_path)
    assert "only the recipe on OWL-ViT learns from boxes" in message


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("owl")
    succeeds(*COMMAND, "--workdir", workdir)
    return workdir


@pytest.mark.slow
def test_a_resumed_run_is_the_same_bit_for_bit_and_refuses_other_words(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    shutil.rmtree(copy / "checkpoints/0000004")

    expected = checkpoints.load(run)
    (tmp_path / "words.txt").write_text(f"{expected.classes[0]}: red fox")
    assert "descriptions" in fails(*COMMAND, "--workdir", copy, "--describe", tmp_path / "words.txt")

    assert "Resuming from step 2" in succeeds(*COMMAND, "--workdir", copy)
    assert rows(copy) == rows(run)
    for name, array in checkpoints.load(copy).weights.items():
        np.testing.assert_array_equal(array, expected.weights[name], name)


@pytest.mark.slow
@pytest.mark.parametrize("fast", [False, True])
def test_the_cache_an_ensemble_and_an_export_give_what_the_pixels_give(run, fast, tmp_path):
    example = prepare.check_photos(open_data("scenes:12").read("trainval")).examples[0]
    predictor = load_predictor([run], fast=fast)
    query = Query.of_example(dataclasses.replace(example, proposals=np.zeros((0, 4)).view), predictor.reads_at)
    expected = predictor.detect(query._replace(example=None))["final"]

    succeeds("export", "--ckpt", run, "--out", tmp_path / "model")
    for other in (predictor, load_predictor([run, tmp_path / "model"], fast=fast)):
        found = other.detect(query)["final"]
        np.testing.assert_allclose(found.scores[:10], expected.scores[:10], rtol=1e-3)
        np.testing.assert_allclose(found.boxes[:10], expected.boxes[:10], atol=0.05)


@pytest.mark.slow
def test_the_callers_boxes_are_the_only_ones_scored_and_their_padding_is_never_found(run):
    plain = {"test.vote_threshold": 0.0, "test.doubts_strangers": False}
    detector = oicr_jax.Detector(load_predictor([run], adjust=lambda stored: stored.with_settings(plain)))
    own = detector(blotches(0), threshold=0)
    proposals = np.float32([[100, 60, 125, 83], own.boxes[0]])

    found = detector(blotches(0), threshold=0, proposals=proposals)
    assert len(found) <= len(proposals) * len(detector.classes)
    assert (found.boxes[:, None] == proposals).all(axis=2).any(axis=1).all()
    assert found.scores[0] == pytest.approx(own.scores[0], rel=1e-4)


def test_a_name_keeps_more_of_the_score_the_surer_it_is_and_the_fewer_its_photos():
    examples = [Example(str(number), Path(), (0, 1) + (2,) * (number < 3)) for number in range(15)]
    logits = np.float32([[0, -30, -30]])  # the first name scores 0.5, and the others mean nothing
    features = Features(Candidates(np.zeros((1, 4)), logits, np.zeros(1), np.ones(1), None))
    source = SimpleNamespace(remembered=lambda _: features)

    dataset = Dataset("few", "train", ("a", "b", "c"), examples)

    scores = name_scores(dataset, source, np.eye(3, dtype=np.float32))

    assert close_up_needs(scores).tolist() == pytest.approx([0, 1, 1])
    assert name_shares(dataset, scores).tolist() == pytest.approx([0.8 * (1 - 15 / 30), 0, 0.8 * (1 - 3 / 5)], abs=1e-6)


def test_a_good_name_keeps_a_share_however_many_photos_there_are():
    examples = [Example(str(number), Path(), (0, 1, 2)) for number in range(100)]
    shares = name_shares(Dataset("many", "train", ("a", "b", "c"), examples), np.float32([0.9, 0.25, 0]))
    assert shares.tolist() == pytest.approx([0.2, 0.1, 0])


@pytest.mark.slow
def test_a_class_that_nearly_every_photo_has_keeps_what_its_name_gives(tmp_path):
    for number in range(20):
        Image.fromarray(blotches(number)).save(tmp_path / f"{number}.png")
    lines = [f"{number}.png,{'grass;' * (number > 0)}{'fox' * (number % 2)}" for number in range(20)]
    (tmp_path / "tags.csv").write_text("\n".join(["file,tags", *lines]))

    output = succeeds(*COMMAND, "--data", tmp_path / "tags.csv", "--workdir", tmp_path / "run")
    assert "by their names alone: grass." in " ".join(output.split())
    assert "warning: grass: on every image or nearly" in output
    stored = checkpoints.load(tmp_path / "run")
    assert stored.classes == ("fox", "grass")
    assert stored.weights["full/heads/refinement_1/layer/kernel"].any(axis=0).tolist() == [True, False]
    assert stored.weights["measured/full/thresholds"][1] == NAME_THRESHOLD
    assert stored.weights["measured/name_shares"][1] == 1


@pytest.mark.slow
def test_each_size_has_its_own_thresholds(run):
    stored = checkpoints.load(run)
    assert (stored.weights["measured/small/thresholds"] != stored.weights["measured/full/thresholds"]).all()

    def best_score(fast, raised):
        weights = stored.weights | {f"measured/{raised}/thresholds": np.full(len(stored.classes), 0.999, np.float32)}
        predictor = load_predictor([run], fast, adjust=lambda own: dataclasses.replace(own, weights=weights))
        return oicr_jax.Detector(predictor)(blotches(0), threshold=0).scores[0]

    assert best_score(fast=True, raised="small") < 0.01 < best_score(fast=True, raised="full")
    assert best_score(fast=False, raised="full") < 0.01


@pytest.mark.slow
def test_training_with_fast_sees_only_small_pictures_and_so_does_its_run(tmp_path, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(tmp_path / "cache"))
    shapes = set()
    canvas = OwlVit.canvas

    def recorded(*arguments):
        shapes.add((made := canvas(*arguments)).pixels.shape)
        return made

    monkeypatch.setattr(OwlVit, "canvas", recorded)
    succeeds(*COMMAND, "--fast", "--workdir", tmp_path / "run")
    oicr_jax.Detector.load(tmp_path / "run")(blotches(0))
    assert shapes and shapes <= {(48, 64, 3), (64, 48, 3)}


@pytest.mark.slow
def test_a_run_counts_its_boxed_photos_and_refuses_to_resume_with_others(scenes, tmp_path):
    dataset = prepare.check_photos(open_data(str(scenes)).read("trainval"))
    often = "--config.train.boxed_share_each=1"
    command = [*COMMAND, often, "--data", scenes, "--workdir", tmp_path / "run", "--boxes"]

    succeeds(*command, write_coco(tmp_path / "three", dataset.examples[:3], dataset.classes))
    assert checkpoints.load(tmp_path / "run").config.data.boxed_photos == 3
    assert any(row["loss_patches"] > 0 and row["loss_cues"] > 0 for row in rows(tmp_path / "run"))

    # An export detects with the cues too.
    succeeds("export", "--ckpt", tmp_path / "run", "--out", tmp_path / "model")
    weights = load_predictor([tmp_path / "model"]).members[0].weights
    assert weights["cues/weights"].any() and weights["cues/boxed_photos"] == 3
    assert "boxes: '3 photos" in fails(*command, write_coco(tmp_path / "two", dataset.examples[:2], dataset.classes))


@pytest.mark.slow
def test_photos_that_train_at_once_give_what_they_give_in_turn(run, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "_IMAGES_AT_ONCE", 1)
    succeeds(*COMMAND, "--workdir", tmp_path)
    for name in ("loss", "gradient_norm"):
        assert [row[name] for row in rows(tmp_path)] == pytest.approx([row[name] for row in rows(run)], rel=1e-3)


@pytest.mark.slow
def test_few_boxed_photos_slow_the_heads_alone(scenes, tmp_path):
    dataset = prepare.check_photos(open_data(str(scenes)).read("trainval"))
    boxes = write_coco(tmp_path / "boxes", dataset.examples[:1], dataset.classes)
    still = "--config.train.boxed_rate_factor=0"
    succeeds(*COMMAND, still, "--data", scenes, "--boxes", boxes, "--workdir", tmp_path / "run")

    weights = checkpoints.load(tmp_path / "run").weights
    assert not weights["full/heads/refinement_1/layer/kernel"].any()
    assert weights["maps/kernel"].any()
    assert weights["namer/layer/kernel"].any()


@pytest.mark.slow
def test_the_close_ups_have_a_rate_of_their_own(tmp_path):
    succeeds(*COMMAND, "--config.train.close_up_rate_factor=0", "--workdir", tmp_path)

    weights = checkpoints.load(tmp_path).weights
    assert not weights["namer/layer/kernel"].any()
    assert weights["full/heads/refinement_1/layer/kernel"].any()


@pytest.mark.slow
def test_it_learns_birds_and_cars_whose_names_mean_nothing(shared, tmp_path):
    """With the real weights."""
    sample = open_data(str(shared / "voc-sample/VOC2007")).read("trainval")
    folder = tmp_path / "photos"
    folder.mkdir()
    for name in ("bird", "car"):
        for example in [e for e in sample.examples if e.tags == (sample.classes.index(name),)][:12]:
            shutil.copy(example.photo, folder)
            shutil.copy(shared / f"voc-sample/VOC2007/Annotations/{example.id}.xml", folder)
    (tmp_path / "words.txt").write_text("bird: a\ncar: b")

    optimised = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}
    training = ["--data", folder, "--describe", tmp_path / "words.txt", "--config.train.steps=150"]
    finish(spawn("train", "--config=photos", *training, "--workdir", tmp_path / "run", env=optimised))
    finish(spawn("evaluate", "--ckpt", tmp_path / "run", "--json", tmp_path / "eval.json", env=optimised))

    figures = json.loads((tmp_path / "eval.json").read_text())["class_CorLoc"]
    assert min(figures["bird"], figures["car"]) > 0.8


@pytest.mark.slow
@pytest.mark.skipif(SAMPLE.is_dir(), reason="the test on real photos takes its place")
def test_it_learns_shapes_whose_names_mean_nothing(tmp_path):
    """With the real weights. The names alone score under 0.1, and so few scenes teach two of the four shapes."""
    (tmp_path / "words.txt").write_text("cross: a\ndisc: b\nsquare: c\ntriangle: d")

    optimised = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}
    training = ["--data=scenes:24", "--describe", tmp_path / "words.txt", "--config.train.steps=150"]
    finish(spawn("train", "--config=photos", *training, "--workdir", tmp_path / "run", env=optimised))
    finish(spawn("evaluate", "--ckpt", tmp_path / "run", "--json", tmp_path / "eval.json", env=optimised))

    figures = json.loads((tmp_path / "eval.json").read_text())
    assert figures["mAP"] > figures["names_alone"]["mAP"] + 0.3


@pytest.mark.slow
def test_two_hosts_give_what_two_devices_do(run, tmp_path):
    hosts = ["--coordinator", free_address(), "--num-hosts", 2]
    for process in [spawn(*COMMAND, "--workdir", tmp_path, *hosts, "--host-id", i) for i in (0, 1)]:
        finish(process)
    assert [row["loss"] for row in rows(tmp_path)] == pytest.approx([row["loss"] for row in rows(run)], rel=1e-2)
