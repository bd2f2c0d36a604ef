"""An ONNX file against the detector that it was made from, and in the hands of its clients."""

import ast
import json
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import onnx
import onnxruntime
import pytest
from PIL import Image

from oicr_jax import Detector, checkpoints
from oicr_jax.config import changed, configured
from oicr_jax.data import photos
from oicr_jax.export.onnx.model import serialised
from oicr_jax.inference.program import Kept, Program
from oicr_jax.ops.boxes import to_edges
from oicr_jax.recipes import blueprint_for
from tests.helpers import ROOT, fails, succeeds

CLASSES = ("猫", 'it\'s a "dog"', "=1+1")
ULTRALYTICS = "ultralytics==8.4.190"
ULTRALYTICS_CLIENT = """
import json, sys, ultralytics
(found,) = ultralytics.YOLO(sys.argv[1])(sys.argv[2], imgsz=int(sys.argv[3]), conf=0.01, verbose=False)
print(json.dumps([list(found.names.values()), found.boxes.data.tolist()]))
"""


def photo(height=150, width=230):
    return photos.resize(photos.read_photo(ROOT / "docs/photos.jpg"), height, width)


def run_onnx(path, *images):
    batch = np.stack(images).transpose(0, 3, 1, 2).astype(np.float32) / 255
    return onnxruntime.InferenceSession(path).run(None, {"images": batch})[0]


def export(run, out, *flags):
    succeeds("export", "--ckpt", run, "--format=onnx", "--out", out, *flags)
    return out / "model.onnx"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Tiny towers, and noise on every weight, so that each has a say in the result."""
    settings = {"model.weights": "none", "model.precision": "float32"}
    settings |= {"model.cells": 10, "test.score_threshold": 0.18, "data.boxed_photos": 1}  # the last adds the cues
    config = changed(configured("owl", settings), {"model.preprocessing": "torchvision"})
    random = np.random.default_rng(0)

    weights = {}
    for name, shape in blueprint_for(config, len(CLASSES)).shapes.items():
        mean = {"scale": 1, "thresholds": 0.5}.get(name.rpartition("/")[2], 0)
        weights[name] = random.normal(mean, 0.1, shape).astype(np.float32)

    folder = tmp_path_factory.mktemp("onnx") / "run"
    checkpoints.save(folder, checkpoints.Checkpoint(1, config, CLASSES, weights))
    return folder


@pytest.fixture(scope="module")
def model(run):
    return export(run, run.with_name("model"))


def assert_detects_alike(rows, found):
    """Each of the detector's best has its row. The two resize a photo to within one grey level."""
    assert len(found) >= 10 and abs((rows[:, 4] > 0).sum() - len(found)) <= 3
    for box, score, label in zip(to_edges(found.boxes[:10]), found.scores, found.labels, strict=False):
        is_same = np.abs(rows - [*box, score, label]) < [0.5, 0.5, 0.5, 0.5, 0.005, 0.1]
        assert is_same.all(axis=1).any()


def test_the_file_follows_the_convention_and_detects_as_its_run(run, model):
    onnx.checker.check_model(model, full_check=True)
    metadata = onnxruntime.InferenceSession(model).get_modelmeta().custom_metadata_map
    assert ast.literal_eval(metadata["names"]) == dict(enumerate(CLASSES))

    detector = Detector.load(run)
    for image in (photo(), photo(80, 50)):
        pair = run_onnx(model, image[::-1], image)
        assert pair.shape == (2, 300, 6) and (np.diff(pair[..., 4]) <= 0).all()
        np.testing.assert_array_equal(pair[1:], run_onnx(model, image))
        assert_detects_alike(pair[1], detector(image, threshold=0))


@pytest.mark.parametrize("shape", [(37, 50), (131, 200), (32, 128), (64, 64)])
def test_the_graph_stretches_a_photo_as_pillow_does(shape):
    """On black and white noise the filter overshoots, so it matters that Pillow clips between its two passes."""
    image = 255 * np.random.default_rng(0).integers(0, 2, (*shape, 3), np.uint8)
    expected = np.asarray(Image.fromarray(image).resize((64, 64), Image.Resampling.BICUBIC))

    def errors_as_scores(weights, square, size):
        errors = jnp.abs(square.astype(jnp.float32) - weights)
        return Kept(jnp.zeros((2, 4)), 1 + jnp.stack([errors.max(), errors.mean()]), jnp.zeros(2, int))

    content = serialised(Program(64, expected.astype(np.float32), errors_as_scores), 0, {}, int8=False)
    largest, mean = run_onnx(content, image)[0, :2, 4] - 1
    assert largest <= 1 and mean < 0.01


@pytest.mark.slow
def test_fast_and_int8(run, model, tmp_path):
    fast = export(run, tmp_path / "fast", "--fast")
    assert run_onnx(fast, photo())[0][0, 4] > 0

    small = export(run, tmp_path / "int8", "--int8")
    nodes = onnx.load(small).graph.node[0].attribute[0].g.node
    assert sum(node.op_type == "MatMulInteger" for node in nodes) == 8  # four in each tower's one block
    np.testing.assert_allclose(run_onnx(small, photo())[0, :5, 4], run_onnx(model, photo())[0, :5, 4], atol=0.02)


@pytest.mark.slow
def test_only_its_own_files_are_replaced(run, tmp_path):
    model = export(run, tmp_path, "--fast")
    (tmp_path / "example.py").write_text("mine")
    first = model.read_bytes()
    assert export(run, tmp_path, "--fast", "--int8").read_bytes() != first
    assert (tmp_path / "example.py").read_text() == "mine"

    model.write_bytes(b"mine")
    assert "has been edited" in fails("export", "--ckpt", run, "--format=onnx", "--out", tmp_path)
    assert model.read_bytes() == b"mine"


def test_other_recipes_and_stray_flags_are_refused(tiny_run, tmp_path):
    command = ["export", "--ckpt", tiny_run, "--out", tmp_path / "out"]
    assert "runs outside the network" in fails(*command, "--format=onnx")
    assert "--format onnx" in fails(*command, "--int8")
    assert not (tmp_path / "out").exists()


def test_the_docs_show_the_example(model):
    assert model.with_name("example.py").read_text() in (ROOT / "docs/guides/deploy.md").read_text()


@pytest.mark.slow
def test_the_example_runs_without_jax(model, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    python = tmp_path / "venv/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", "onnxruntime", "pillow"], check=True)
    assert subprocess.run([python, "-I", "-c", "import jax"], capture_output=True).returncode

    Image.fromarray(photo()).save(tmp_path / "photo.png")
    command = [python, "-I", "-X", "utf8", model.with_name("example.py"), model, tmp_path / "photo.png"]
    lines = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout.splitlines()

    rows = run_onnx(model, photo())[0]
    assert len(lines) == (rows[:, 4] >= 0.18).sum() > 0
    assert lines[0].startswith(CLASSES[int(rows[0, 5])]) and lines[0].endswith(str([*map(round, rows[0, :4].tolist())]))


@pytest.mark.slow
def test_ultralytics_reads_it(model, tmp_path):
    # Installed with its dependencies, it would put another OpenCV over ours.
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--no-deps"]
    subprocess.run([*pip, "--target", tmp_path / "client", ULTRALYTICS], check=True)
    on_its_own = {"YOLO_OFFLINE": "1", "YOLO_AUTOINSTALL": "0", "YOLO_CONFIG_DIR": str(tmp_path)}
    environment = os.environ | on_its_own | {"PYTHONPATH": str(tmp_path / "client")}

    Image.fromarray(photo()).save(tmp_path / "photo.png")
    command = [sys.executable, "-c", ULTRALYTICS_CLIENT, model, tmp_path / "photo.png", "230"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment, cwd=tmp_path).stdout
    names, boxes = json.loads(output.splitlines()[-1])

    rows = run_onnx(model, photo())[0]
    assert tuple(names) == CLASSES and len(boxes) >= 10
    np.testing.assert_allclose(boxes[:10], rows[:10], atol=0.01)
