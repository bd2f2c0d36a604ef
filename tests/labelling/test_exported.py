import dataclasses
import json
import shutil

import huggingface_hub
import numpy as np
import pytest
import safetensors.numpy

from oicr_jax import Detector, InputError, checkpoints
from oicr_jax.base import cache, files
from oicr_jax.checkpoints import exported
from oicr_jax.config import changed, load_config
from oicr_jax.export.folder import save as export
from oicr_jax.export.model_card import model_card
from oicr_jax.models.backbones.dinov2.weights import load_dinov2
from oicr_jax.models.weights import prefixed
from oicr_jax.recipes import blueprint_for
from tests.helpers import ROOT, TINY_PATCH_RUN, fails, succeeds
from tests.models.test_dinov2 import random_model

RELEASED = ROOT / "tests/released"


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """Makes a model's folder in a local Hugging Face cache. Nothing is downloaded."""
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    monkeypatch.chdir(tmp_path)

    def snapshot(name, revision="a" * 40):
        model = tmp_path / "hub" / f"models--{name.replace('/', '--')}"
        files.write_atomically(model / "refs/main", revision.encode())
        return model / "snapshots" / revision

    return snapshot


def test_an_export_detects_as_its_run_and_tells_nothing_of_the_machine(tiny_run, scenes, hub, tmp_path):
    run = checkpoints.load(tiny_run)
    paths = dict.fromkeys(("data.path", "proposals.path", "model.weights"), "secret/a") | {
        "teacher.checkpoints": ("secret",)
    }
    classes = ("<script>\n# a", *run.classes[1:])
    checkpoints.save(tmp_path / "run", dataclasses.replace(run, config=changed(run.config, paths), classes=classes))
    succeeds("export", "--ckpt", tmp_path / "run", "--out", out := hub("me/shapes"))
    assert sorted(path.name for path in out.iterdir()) == ["README.md", "detector.json", "model.safetensors"]
    assert not any(b"secret" in path.read_bytes() for path in out.iterdir())
    np.testing.assert_equal(safetensors.numpy.load_file(out / "model.safetensors"), run.weights)
    card = huggingface_hub.ModelCard.load(out / "README.md")
    assert card.data.pipeline_tag == "object-detection" and "\n\n    <script> # a\n" in card.text

    (tmp_path / "me/shapes/results").mkdir(parents=True)  # as `oicr evaluate --ckpt me/shapes` leaves
    photo = scenes / "JPEGImages/test_000000.png"
    ours, theirs = (Detector.load(source)(photo, threshold=0) for source in ("me/shapes", tmp_path / "run"))
    np.testing.assert_equal(vars(ours), vars(theirs))
    assert "pass --ckpt FOLDER" in fails("predict", "--ckpt", "me/other", photo)
    assert "no such folder" in fails("predict", "--ckpt", "runs/typo", photo)
    assert "holds other files" in fails("export", "--ckpt", out, "--out", scenes)


@pytest.mark.slow
def test_an_offline_run_resumes_and_exports_with_the_revision_that_it_began_with(hub, tmp_path):
    command = [*TINY_PATCH_RUN, "--weights=me/dino", "--workdir", tmp_path / "run"]
    random_model().save_pretrained(hub("me/dino"))
    succeeds(*command)

    random_model(spread=0.1).save_pretrained(hub("me/dino", "b" * 40))
    assert "Resuming from step 6" in succeeds(*command, "--config.train.steps=8")
    assert "initial_weights" in fails(*command, f"--config.model.revision={'b' * 40}")

    succeeds("export", "--ckpt", tmp_path / "run", "--out", tmp_path / "shared")
    assert json.loads((tmp_path / "shared/detector.json").read_text())["backbone"]["revision"] == "a" * 40


def test_a_backbone_is_named_only_if_the_hub_has_the_same(hub, tmp_path):
    random_model().save_pretrained(original := hub("me/dino"))
    backbone = load_dinov2("me/dino")
    settings = {f"model.vit.{name}": value for name, value in backbone.sizes._asdict().items()}
    settings |= {"model.weights": "me/dino", "model.components": 8, "model.preprocessing": "torchvision"}
    config = changed(load_config("dinov2"), settings)
    weights = {name: np.ones(shape, np.float32) for name, shape in blueprint_for(config, 2).shapes.items()}
    run = checkpoints.Checkpoint(1, config, ("a", "b"), weights | prefixed("backbone", backbone.weights))

    assert export(tmp_path / "named", run) == "me/dino"
    assert not any("backbone" in name for name in safetensors.numpy.load_file(tmp_path / "named/model.safetensors"))
    assert export(tmp_path / "whole", run, with_backbone=True) is None
    random_model(spread=0.1).save_pretrained(newer := hub("me/dino", "b" * 40))
    assert export(tmp_path / "differs", run) is None
    for name in ("named", "whole", "differs"):
        np.testing.assert_equal(exported.load_any(tmp_path / name).weights, run.weights)

    shutil.copy(newer / "model.safetensors", original)
    with pytest.raises(InputError, match="weights differ"):
        exported.load_any(tmp_path / "named")
    shutil.rmtree(tmp_path / "hub")
    with pytest.raises(InputError, match="--with-backbone"):
        exported.load_any(tmp_path / "named")
    exported.load_any(tmp_path / "whole")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(format_version=2), "format version 2 is newer"),
        (lambda d: d.update(classes=["one"]), "do not fit"),
        (lambda d: d["config"].update({"test.scales": [10**6]}), "out of range"),
        (lambda d: d["files"].update({"model.safetensors": "0"}), "model.safetensors is damaged"),
        (lambda d: d.update(backbone={"name": "a/b", "revision": "../..", "sha256": ""}), "not a model on the hub"),
    ],
)
def test_an_export_is_checked(change, cause, tmp_path):
    path = shutil.copytree(RELEASED / "v1-export", tmp_path / "export") / "detector.json"
    description = json.loads(path.read_text())
    del description["checksum"]
    change(description)
    files.write_json(path, description | {"checksum": cache.digest(description)})
    assert cause in fails("predict", "--ckpt", path.parent, "photo.jpg")


def test_a_released_export_detects():
    recorded = json.loads((RELEASED / "v1/recorded.json").read_text())
    found = Detector.load(RELEASED / "v1-export")(RELEASED / "v1/0.png", 0, np.array(recorded["proposals"]))
    assert found.names == recorded["names"]
    np.testing.assert_allclose(found.scores, recorded["scores"], rtol=1e-4)


def test_a_second_export_replaces_only_what_the_first_wrote(tiny_run, tmp_path):
    def export(step, run=succeeds):
        return run("export", "--ckpt", tiny_run / f"checkpoints/{step:07d}", "--out", out)

    out = tmp_path / "export"
    export(2)
    assert "warning" not in export(4)
    assert "| training steps | 4 |" in (out / "README.md").read_text()

    (out / "README.md").write_text("my own words")
    assert "README.md may have been edited" in export(6)
    assert (out / "README.md").read_text() == "my own words"
    assert exported.load_any(out).step == 6

    for name in ("model.safetensors", "detector.json"):
        with (out / name).open("ab") as file:
            file.write(b" ")
        before = {path: path.read_bytes() for path in out.iterdir()}
        assert name in export(2, fails)
        assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_an_export_over_a_released_one_keeps_the_card_that_it_cannot_vouch_for(tiny_run, tmp_path):
    out = shutil.copytree(RELEASED / "v1-export", tmp_path / "export")
    assert "was kept" in succeeds("export", "--ckpt", tiny_run, "--out", out)
    assert (out / "README.md").read_bytes() == (RELEASED / "v1-export/README.md").read_bytes()
    assert exported.load_any(out).step == 6


@pytest.mark.parametrize(
    ("config", "settings", "facts"),
    [
        ("demo", {}, ["given no boxes", "no pretrained model"]),
        ("voc07_vgg16", {}, ["ImageNet"]),
        ("voc07_vgg16", {"model.weights": "secret/vgg.pth"}, ["not recorded"]),
        ("dinov2", {}, ["`facebook/dinov2-small`", "no labels"]),
        ("owl", {"data.boxed_photos": 30}, ["on 30 photos", "boxes that people drew", "Objects365", "LVD-142M"]),
        ("owl", {"model.weights": "secret/owl", "model.patch_weights": "secret/dino"}, ["boxes that people drew"]),
    ],
)
def test_the_card_says_what_the_detector_learnt_from(config, settings, facts):
    description = json.loads((RELEASED / "v1-export/detector.json").read_text())
    card = model_card(description, changed(load_config(config), settings))
    assert [fact for fact in facts if fact in card] == facts
    assert "secret" not in card
