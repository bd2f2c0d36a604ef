"""What earlier releases stored still opens. tests/released/ holds their runs, exports and stores."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oicr_jax
from oicr_jax import checkpoints
from oicr_jax.base.cache import ArrayCache
from oicr_jax.data.boxes import read_boxes
from oicr_jax.ops.boxes import to_edges
from tests.helpers import rows, succeeds

RELEASED = Path(__file__).with_name("released")
LATER_RECIPES = ("dinov2", "mist", "pcl", "oicr-plus")


@pytest.fixture(autouse=True)
def as_recorded(monkeypatch):
    """The runs on OWL-ViT follow the hardware, and were recorded on a processor that has bfloat16."""
    monkeypatch.setattr("oicr_jax.models.backbones.precision.has_bfloat16", lambda _: True)


def resume_command(folder):
    return [
        "train",
        "--config",
        folder / "config.py",
        "--data",
        folder / "tags.csv",
        "--proposals",
        folder / "proposals.mat",
    ]


@pytest.mark.parametrize(
    "run", ["v1", "v1-laptop", *(pytest.param(f"v1-{name}", marks=pytest.mark.slow) for name in LATER_RECIPES)]
)
def test_a_released_checkpoint_opens_detects_and_resumes(run, tmp_path):
    folder = shutil.copytree(RELEASED / run, tmp_path / run)
    for pattern in ("*.png", "tags.csv", "proposals.mat"):  # every run was trained on the first one's data
        for path in (RELEASED / "v1").glob(pattern):
            shutil.copy(path, folder)
    recorded = json.loads((folder / "recorded.json").read_text())
    found = oicr_jax.Detector.load(folder / "run")(
        folder / "0.png", threshold=0, proposals=np.array(recorded["proposals"])
    )
    assert found.names == recorded["names"]
    np.testing.assert_allclose(found.boxes, recorded["boxes"], atol=1e-3)
    np.testing.assert_allclose(found.scores, recorded["scores"], rtol=1e-4)

    assert "Resuming from step 20" in succeeds(
        *resume_command(folder), "--workdir", folder / "run", "--config.train.steps=23"
    )
    assert [row["loss"] for row in rows(folder / "run")[20:]] == pytest.approx(recorded["next_losses"], rel=1e-4)


@pytest.mark.parametrize(
    ("stored", "way"),
    [
        ("v1-photos/run", "fast"),
        ("v1-owl/export", "default"),
        ("v1-owl-scene/run", "default"),
        ("v1-owl-close-ups/export", "default"),
        pytest.param("v1-owl-memory/run", "default", marks=pytest.mark.slow),
        pytest.param("v1-photos/run", "default", marks=pytest.mark.slow),
        pytest.param("v1-photos/export", "fast", marks=pytest.mark.slow),
        pytest.param("v1-owl/run", "default", marks=pytest.mark.slow),
    ],
)
def test_a_released_photos_run_predicts_what_it_did(stored, way, tmp_path):
    ckpt = RELEASED / stored
    flags = ["--threshold=0", *["--fast"] * (way == "fast")]
    succeeds("predict", "--ckpt", ckpt, RELEASED / "v1-photos/new", *flags, "--out", tmp_path)

    images = json.loads((tmp_path / "detections.json").read_text())["images"]
    found = {Path(image["file"]).name: image["detections"] for image in images}
    for name, recorded in json.loads(ckpt.with_name("recorded.json").read_text())[way].items():
        for ours, theirs in zip(found[name][: len(recorded)], recorded, strict=True):
            assert ours["label"] == theirs["label"]
            assert ours["score"] == pytest.approx(theirs["score"], abs=2e-4)
            assert ours["box"] == pytest.approx(theirs["box"], abs=0.15)


@pytest.mark.slow
def test_a_run_that_had_a_fast_head_takes_fast_with_its_usual_thresholds():
    run = RELEASED / "v1-owl-scene/run"
    weights = checkpoints.load(run).weights
    np.testing.assert_array_equal(weights["measured/small/thresholds"], weights["measured/full/thresholds"])
    assert len(oicr_jax.Detector.load(run, fast=True)(RELEASED / "v1-photos/0.png", threshold=0))


def copy_with_photos(name, folder):
    shutil.copytree(RELEASED / name, folder)
    for path in (*(RELEASED / "v1-photos").glob("*.png"), RELEASED / "v1-owl/review.sqlite"):
        shutil.copy(path, folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v1-photos", "v1-owl", "v1-owl-scene"])
def test_a_released_photos_run_resumes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(copy_with_photos(name, tmp_path / "copy"))
    recorded = json.loads(Path("recorded.json").read_text())
    output = succeeds("train", *recorded["flags"], "--workdir=run", "--config.train.steps=23")
    assert "Resuming from step 20" in output
    assert [row["loss"] for row in rows(Path("run"))[20:]] == pytest.approx(recorded["next_losses"], rel=1e-4)
    assert name != "v1-photos" or "it began with: train.whole_bursts." in output  # and in nothing else


def test_a_released_review_store_keeps_its_corrections(tmp_path):
    store = copy_with_photos("v1-owl", tmp_path / "copy") / "review.sqlite"
    drawn = {checked.photo.name: checked.drawn for checked in read_boxes(str(store)).photos}
    assert {name: own.names for name, own in drawn.items()} == {"0.png": ("cross",), "1.png": ("disc", "cross")}

    size = Image.open(store.with_name("0.png")).size
    np.testing.assert_allclose(to_edges(drawn["0.png"].boxes) / np.tile(size, 2), [[0.25, 0.125, 0.75, 0.5]])


def test_a_released_cache_entry_opens(monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(RELEASED / "v1/cache"))
    assert ArrayCache("proposals").get("entry")["boxes"].tolist() == [[1, 2, 30, 40]]
