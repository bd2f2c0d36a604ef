"""configs/dinov2.py through the commands. Most runs have a tiny random transformer."""

import json
import shutil
import signal
import socket
import time

import numpy as np
import pytest

from oicr_jax import checkpoints
from oicr_jax.config import load_config
from oicr_jax.data.batches import Batches
from oicr_jax.data.readers import open_data
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.method.thresholds import class_thresholds
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.training import thresholds
from oicr_jax.training.schedule import steps_for
from tests.helpers import TINY_PATCH_RUN as TRAIN
from tests.helpers import fails, finish, rows, spawn, succeeds
from tests.training.test_stops import assert_same_run, wait_for_rows

STAGES = ("first_maps", "second_maps", "")


@pytest.fixture(scope="module")
def run(patch_run):
    return patch_run


def table(scenes, tags_of):
    lines = [f"{e.photo.name},{tags_of(i)}" for i, e in enumerate(open_data(str(scenes)).read("trainval").examples)]
    (path := scenes / "JPEGImages/tags.csv").write_text("\n".join(["file,tags", *lines]))
    return path


def test_each_stage_hands_its_weights_on_unchanged(run):
    first, second, final = (checkpoints.load(run / stage).weights for stage in STAGES)
    assert first.keys() < second.keys() < final.keys() and first["first/kernel"].any() and second["second/kernel"].any()
    np.testing.assert_equal({name: final[name] for name in second}, second | first)
    assert [len(rows(run / stage)) for stage in STAGES] == [3, 3, 6]
    assert "holds only a run's patch maps" in fails("evaluate", "--ckpt", run / "first_maps")


def test_the_components_are_those_of_the_patches(run):
    ensemble = load_predictor([run])
    source, weights = ensemble.source, ensemble.members[0].weights
    (result,) = evaluate_detector(ensemble, split="trainval")
    frame = source.frames((96, 96), ensemble.config.train)[0]
    patches = np.concatenate([source.load(e, None, frame).reshape(-1, 16) for e in result.dataset.examples]).astype(
        float
    )
    spreads = np.linalg.svd(patches - patches.mean(axis=0), compute_uv=False)[:8]
    projected = patches @ weights["components/kernel"] + weights["components/bias"]
    np.testing.assert_allclose(projected.mean(axis=0), 0, atol=1e-3)
    np.testing.assert_allclose(np.cov(projected.T, bias=True), np.diag(spreads / spreads.mean()), atol=1e-3)


def test_ensembles_the_report_and_exports(run, tiny_run, scenes, tmp_path):
    succeeds("evaluate", "--ckpt", run, "--split=test", "--report", tmp_path / "report", "--out", tmp_path)
    page = (tmp_path / "report/index.html").read_text()
    assert "refinement 3" in page and "Doubted tags" in page and " tag?</b>" in page
    photo = scenes / "JPEGImages/test_000000.png"
    succeeds(
        "predict", "--ckpt", run, "--ckpt", tiny_run, photo, "--threshold=0", "--format=coco", "--out", tmp_path / "out"
    )
    assert json.loads((tmp_path / "out/coco/annotations.json").read_text())["annotations"]


def test_other_tags_need_no_new_features_and_one_class_will_do(run, scenes, tmp_path):
    output = succeeds(*TRAIN, "--data", table(scenes, lambda i: "shape" * (i % 2)), "--workdir", tmp_path / "one")
    assert "Features" not in output and all(
        row["loss"] > 0 for stage in STAGES for row in rows(tmp_path / "one" / stage)
    )


def test_thresholds_come_from_photos_that_no_stage_trains_on(tmp_path, monkeypatch):
    trained, draw = set(), Batches._load
    monkeypatch.setattr(
        Batches, "_load", lambda self, *a: trained.update(e.id for e in self.examples) or draw(self, *a)
    )
    monkeypatch.setattr(thresholds, "_FEWEST_KEPT", 1)
    succeeds(*TRAIN, "--config.train.held_out=0.25", "--workdir", tmp_path)
    ensemble = load_predictor([tmp_path], fast=True)
    (result,), stored = evaluate_detector(ensemble, split="trainval"), ensemble.members[0].weights["thresholds"]
    held = [
        pair
        for pair in zip(result.dataset.examples, result.detections["final"], strict=True)
        if pair[0].id not in trained
    ]
    shown = np.array([found.best_scores() for _, found in held])
    raw = shown * stored / (shown * stored + (1 - shown) * (1 - stored))  # so that a shown 0.5 is the threshold
    tagged = np.array([np.isin(np.arange(len(stored)), example.tags) for example, _ in held])
    assert len(held) == 3 and stored == pytest.approx(class_thresholds(raw, tagged, ~tagged, [0.25]), rel=1e-3)


def test_the_schedule_grows_with_the_photos_and_then_more_slowly():
    train = load_config("dinov2").train
    assert [steps_for(train, photos) for photos in (100, 1200, 4800, 120_000)] == [1000, 2400, 4800, 60_000]


def test_tags_that_teach_nothing_are_refused_before_any_download(scenes, tmp_path):
    message = fails(
        "train", "--config=dinov2", "--weights=no/such", "--data", table(scenes, lambda _: "dog"), "--workdir", tmp_path
    )
    assert "every photo has the same tags (dog)" in message


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--weights=README.md", "this config takes DINOv2"),
        ("--preprocessing=caffe", "its own preprocessing"),
        ("--config.model.pooling=grid", "train with --config voc07_vgg16"),
        ("--config.maps.cut=2", "out of range"),
        ("--config.model.vit.heads=5", "does not divide"),
    ],
)
def test_settings_that_do_not_fit(flag, message, tmp_path):
    weights = ["--weights=facebook/dinov2-small"] * flag.startswith("--pre")
    assert message in fails(*TRAIN, *weights, flag, "--workdir", tmp_path)


def test_a_stop_between_the_stages_keeps_the_run_and_its_settings(run, tmp_path):
    workdir = shutil.copytree(run, tmp_path / "run")
    for folder in ("checkpoints", "second_maps"):
        shutil.rmtree(workdir / folder)
    assert "maps.cut: 0.55 -> 0.5" in fails(*TRAIN, "--workdir", workdir, "--config.maps.cut=0.5")
    output = succeeds(*TRAIN, "--workdir", workdir)
    assert "Second maps" in output and "First maps" not in output
    assert_same_run(workdir, run)


@pytest.mark.slow
def test_kills_in_every_stage_lose_nothing(tmp_path):
    longer = [
        f"--config.{key}=120"
        for key in ("maps.first_maps.fewest_steps", "maps.second_maps.fewest_steps", "train.steps")
    ]
    command = [*TRAIN, *longer, "--config.train.log_every=3"]
    succeeds(*command, "--workdir", tmp_path / "calm")
    workdir, cold = tmp_path / "killed", {"OICR_CACHE": str(tmp_path / "cache")}
    command += ["--workdir", workdir, "--config.train.checkpoint_every=7"]
    process = spawn(*command, devices=2, env=cold)
    while process.poll() is None and not any(tmp_path.glob("cache/features/*/*.npz")):
        time.sleep(0.001)
    process.kill()
    finish(process, -signal.SIGKILL)
    for stage in STAGES:
        process = spawn(*command, devices=2, env=cold)
        wait_for_rows(process, workdir / stage, 20)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert 0 < checkpoints.load(workdir / stage).step < 120
    finish(spawn(*command, devices=2, env=cold))
    for stage in STAGES:
        assert_same_run(workdir / stage, tmp_path / "calm" / stage)


@pytest.mark.slow
def test_one_device_and_two_hosts_give_what_two_devices_do(run, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        hosts = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--num-hosts", 2]
    for process in [spawn(*TRAIN, "--workdir", tmp_path / "hosts", *hosts, "--host-id", i) for i in (0, 1)]:
        finish(process)
    finish(spawn(*TRAIN, "--workdir", tmp_path / "one"))
    for other in ("hosts", "one"):
        for stage in STAGES:
            found, expected = ([row["loss"] for row in rows(folder / stage)] for folder in (tmp_path / other, run))
            assert found == pytest.approx(expected, rel=1e-2)


@pytest.mark.slow
def test_it_learns_birds_and_cars_from_a_few_real_photos(shared, tmp_path):
    """With the real weights."""
    sample, folder = open_data(str(shared / "voc-sample/VOC2007")).read("trainval"), tmp_path / "photos"
    folder.mkdir()
    for name in ("bird", "car"):
        for example in [e for e in sample.examples if e.tags == (sample.classes.index(name),)][:20]:
            shutil.copy(example.photo, folder)
            shutil.copy(shared / f"voc-sample/VOC2007/Annotations/{example.id}.xml", folder)
    short, optimised = ["--config.train.steps=400"], {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}
    finish(spawn("train", "--config=dinov2", "--data", folder, *short, "--workdir", tmp_path / "run", env=optimised))
    finish(spawn("evaluate", "--ckpt", tmp_path / "run", "--json", tmp_path / "eval.json", env=optimised))
    figures = json.loads((tmp_path / "eval.json").read_text())["class_CorLoc"]
    assert figures["bird"] + figures["car"] > 2 * 0.7
