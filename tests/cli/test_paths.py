"""Every flag that takes a path, with the path written in each of the ways that people write one."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from safetensors.numpy import save_file

from tests.helpers import ROOT, TINY, succeeds
from tests.review.helpers import ScriptedDetector

FOLDER = "my files [é 猫]"
# From the folder ~/work, each of these leads to ~/FOLDER/NAME. The shell leaves a ~ after an equals sign to us.
SPELLINGS = {
    "all at once": f"~/work/inner link/../../{FOLDER}/{{name}}",
    "dots": f"../{FOLDER}/{{name}}",
    "tilde": f"~/{FOLDER}/{{name}}",
    "link": "links/{name}",
    "dots after a link": "inner link/../{name}",  # dropping "inner link/.." from the text would lead elsewhere
}
QUICK = "all at once"


class Paths:
    def __init__(self, home, spelling):
        self.real = home / FOLDER
        self._links = home / "work/links"
        self._spelling = spelling
        (self.real / "inner").mkdir(parents=True)
        self._links.mkdir(parents=True)
        (home / "work/inner link").symlink_to(self.real / "inner")

    def __call__(self, name):
        if not (self._links / name).is_symlink():
            (self._links / name).symlink_to(self.real / name)
        return self._spelling.format(name=name)

    def flags(self, **names):
        return [f"--{flag}={self(name)}" for flag, name in names.items()]


@pytest.fixture(params=[name if name == QUICK else pytest.param(name, marks=pytest.mark.slow) for name in SPELLINGS])
def paths(request, scenes, tiny_run, tmp_path, monkeypatch):
    home = tmp_path / "home"
    paths = Paths(home, SPELLINGS[request.param])
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(home / "work")
    scenes.rename(paths.real / "data")
    shutil.copytree(tiny_run, paths.real / "run")
    shutil.copy(ROOT / "configs/demo.py", paths.real / "config.py")
    if request.param == "link":  # the other spellings name folders that do not exist yet
        for name in ("boxes", "new run", "student", "report", "out", "model"):
            (paths.real / name).mkdir()

    yield paths

    assert {path.name for path in home.iterdir()} == {FOLDER, "work"}
    assert {path.name for path in (home / "work").iterdir()} == {"links", "inner link"}
    assert all(path.is_symlink() for path in (home / "work/links").iterdir())


def write_weights(path):
    """The demo's convolutions, under torchvision's names."""
    shapes = {"features.0": (16, 3, 3, 3), "features.2": (32, 16, 3, 3), "features.4": (32, 32, 3, 3)}
    kernels = {f"{name}.weight": np.full(shape, 0.01, np.float32) for name, shape in shapes.items()}
    biases = {f"{name}.bias": np.zeros(shape[0], np.float32) for name, shape in shapes.items()}
    save_file(kernels | biases, path)


def test_check(paths):
    succeeds("check", *paths.flags(data="data", json="read.json"))
    assert len(json.loads((paths.real / "read.json").read_text())["train"]) == 12


def test_proposals_and_train(paths, monkeypatch):
    succeeds("proposals", *paths.flags(config="config.py", data="data", out="boxes"))
    assert len(list(paths.real.glob("boxes/*.mat"))) == 2
    succeeds("proposals", *paths.flags(config="config.py", data="data", proposals="boxes"))

    write_weights(paths.real / "weights.safetensors")
    inputs = paths.flags(config="config.py", data="data", proposals="boxes", weights="weights.safetensors")
    train = ["train", *TINY, *inputs, *paths.flags(workdir="new run"), "--preprocessing=torchvision"]
    succeeds(*train)
    assert "Resuming from step 6" in succeeds(*train, "--config.train.steps=7")

    monkeypatch.chdir(paths.real / "inner")  # the run finds its data and proposals from any folder
    assert "warning" not in succeeds("evaluate", "--ckpt", paths.real / "new run", "--split=test")


def test_evaluate(paths):
    succeeds("proposals", "--config=demo", "--data", paths.real / "data", "--out", paths.real / "boxes")
    inputs = paths.flags(ckpt="run", data="data", proposals="boxes")
    for _ in range(2):
        succeeds("evaluate", *inputs, *paths.flags(json="first.json", report="report", out="out"), "--split=test")
    assert "<h1>run</h1>" in (paths.real / "report/index.html").read_text()

    succeeds("evaluate", *paths.flags(detections="out", data="data", json="again.json"), "--split=test")
    first, again = (json.loads((paths.real / name).read_text()) for name in ("first.json", "again.json"))
    assert first["mAP"] == again["mAP"] > 0


def test_export_and_predict(paths):
    (paths.real / "photos").mkdir()
    shutil.copy(paths.real / "data/JPEGImages/test_000000.png", paths.real / "photos/new.png")
    (paths.real / "tags.csv").write_text("file,tags\nphotos/new.png,disc\n")

    for _ in range(2):
        succeeds("export", *paths.flags(ckpt="run", out="model"))
        succeeds("predict", paths("photos"), *paths.flags(ckpt="model", tags="tags.csv", out="out"), "--format=yolo")
    assert "disc" in (paths.real / "out/detections.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("paths", [QUICK], indirect=True)
def test_teacher_and_doctor(paths):
    student = ["--config.model.midn=False", "--config.model.refinements=0", "--config.model.fast_rcnn=True"]
    succeeds("train", *TINY, *student, *paths.flags(teacher="run", data="data", workdir="student"))
    assert list(paths.real.glob("student/checkpoints/*"))

    write_weights(paths.real / "weights.safetensors")
    inputs = paths.flags(config="config.py", data="data", weights="weights.safetensors")
    assert "on 12 training photos" in succeeds("doctor", *inputs, "--preprocessing=torchvision")


@pytest.mark.slow
@pytest.mark.parametrize("paths", [QUICK], indirect=True)
def test_boxes_and_descriptions(paths):
    from tests.models.test_owlvit import save_random_model  # late, as it loads PyTorch

    (paths.real / "words.txt").write_text("disc: a round shape\n")
    inputs = paths.flags(data="data", boxes="data", describe="words.txt", workdir="new run")
    succeeds("train", "--config=owl", "--weights=none", "--config.train.steps=3", *inputs)
    said = succeeds("evaluate", *paths.flags(ckpt="new run"), "--split=test")
    assert "learnt from the boxes of 12 photos" in said and "tags added" in said

    save_random_model(paths.real / "model")
    inputs = paths.flags(describe="words.txt", weights="model", boxes="data", out="out")
    said = succeeds("predict", paths("data") + "/JPEGImages", "--classes=cross,disc,square,triangle", *inputs)
    assert "15 photos have a person's boxes" in said


@pytest.mark.slow
def test_review(paths, monkeypatch):
    monkeypatch.setattr("oicr_jax.review.guesser.DetectorProcess", ScriptedDetector)
    monkeypatch.setattr("oicr_jax.cli.review.Server", lambda *_: SimpleNamespace(link="", run=lambda: None))
    inputs = paths.flags(data="data", ckpt="run", config="config.py", workdir="new run")

    for photos in ([paths("data") + "/JPEGImages"], []):
        assert "review of 15 photos" in succeeds("review", *photos, *inputs, "--no-browser")
    assert (paths.real / "new run/review.sqlite").exists()
