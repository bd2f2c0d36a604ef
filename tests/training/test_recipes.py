import json
import re
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image

from oicr_jax import Detector, checkpoints
from oicr_jax.config import load_config, recipe, shipped_configs
from oicr_jax.training.step import Trainer
from tests.helpers import TINY, TINY_PATCHES, fails, finish, rows, spawn, succeeds

ONE_STEP = ["--weights=none", "--config.train.steps=1", "--config.train.batch_size=2"]
NARROW = ["--config.model.width=0.02", "--config.train.scales=48", "--config.test.scales=48"]
NARROW += ["--config.proposals.max_count=32"]


@pytest.fixture(scope="module")
def devkit(tmp_path_factory):
    from oicr_jax.data.scenes import generate

    folder = tmp_path_factory.mktemp("devkit")
    for year in (2007, 2012):
        shutil.copytree(generate("scenes:12"), folder / f"VOC{year}")
    return folder


QUICK = ("voc07_vgg16", "voc07_fast_rcnn", "laptop", "dinov2", "owl")  # each config compiles a step of its own


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in shipped_configs()]
)
def test_every_shipped_config_takes_a_step(name, devkit, tiny_run, tmp_path):
    teacher = ["--teacher", tiny_run, "--teacher", tiny_run] if name.endswith("fast_rcnn") else []
    # An ablation keeps the backbone of voc07_vgg_m, which is slow to compile.
    small = ["--config.model.backbone=small"] if name.startswith("ablations/") else []
    small = TINY_PATCHES if name == "dinov2" else small
    small = [] if name in ("owl", "photos") else [*NARROW, *small]  # with no weights, their towers are tiny
    succeeds("train", "--config", name, *ONE_STEP, *small, "--data", devkit, "--workdir", tmp_path, *teacher)
    (row,) = rows(tmp_path)
    assert np.isfinite(row["loss"]) and row["gradient_norm"] > 0
    if name == "ablations/alternative":
        assert [checkpoints.load(tmp_path / f"round_{k}").config.model.midn for k in range(3)] == [True, False, False]
    if name in ("voc07_fast_rcnn", "laptop", "voc07_mist"):
        found = Detector.load(tmp_path)(devkit / "VOC2007/JPEGImages/test_000000.png", threshold=0)
        assert len(found) and found.boxes.min() >= 0 and found.boxes.max() <= 95


def test_each_ablation_changes_what_its_name_says():
    expected = {f"k{count}": {"model.refinements": count} for count in (0, 1, 2)}
    expected |= {f"iou_0{tenths}": {"method.iou_threshold": tenths / 10} for tenths in (3, 4, 6, 7)}
    expected |= {"k3": {}, "iou_05": {}}  # the paper's own values, which complete its figures
    expected |= {"unweighted": {"method.weighted": False}}

    base = recipe(load_config("voc07_vgg_m"))
    names = [name for name in shipped_configs() if name.startswith("ablations/") and "alternative" not in name]
    changes = {
        name.removeprefix("ablations/"): {key: x for key, x in recipe(load_config(name)).items() if x != base[key]}
        for name in names
    }
    assert changes == expected


@pytest.mark.slow
def test_the_demo_learns(tmp_path):
    """A short demo, in bfloat16. It may miss one of the four shapes; the untrained network scores under 0.2."""
    short = ["--config.data.path=scenes:160", "--config.train.steps=700", "--config.model.dtype=bfloat16"]
    finish(
        spawn("train", "--config", "demo", *short, "--workdir", tmp_path, env={"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"})
    )
    succeeds("evaluate", "--ckpt", tmp_path, "--split", "test", "--json", tmp_path / "eval.json")
    assert json.loads((tmp_path / "eval.json").read_text())["mAP"] > 0.7
    assert {array.dtype for array in checkpoints.load(tmp_path).weights.values()} == {np.dtype("float32")}


def test_odd_images_are_handled_or_named(scenes, tmp_path):
    folder = scenes / "JPEGImages"
    Image.new("RGB", (1, 1)).save(folder / "dot.png")
    Image.open(folder / "test_000000.png").resize((400, 20)).save(folder / "strip.png")
    Image.open(folder / "test_000001.png").save(cut := folder / "cut.jpg")
    cut.write_bytes(cut.read_bytes()[:1500])
    table = "file,tags\ndot.png,cat\nstrip.png,cat\ncut.jpg,cat\ntest_000001.png,\ntest_000002.png,cat\n"
    (folder / "tags.csv").write_text(table)
    limits = ["--config.proposals.max_count=9", "--config.train.max_side=96", "--config.train.max_shapes=1"]
    output = succeeds("train", *TINY, *limits, "--data", folder / "tags.csv", "--workdir", tmp_path / "run")
    for message in ("cut.jpg: cannot be read", "the only one: dot.png", "no class: test_000001", "largest 9 proposals"):
        assert message in output
    assert all(0.01 < row["loss_midn"] < 3 for row in rows(tmp_path / "run"))  # one class still has a loss
    assert len(Detector.load(tmp_path / "run")(folder / "dot.png", threshold=0)) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data=nowhere"], "nowhere: no such file or folder"),
        (["--data=oicr_jax"], "holds no dataset"),
        (["--config.data.train_split=tran"], 'has no split "tran". Choose one of: test, trainval'),
        (["--weights=nowhere.pth"], "nowhere.pth: no such file"),
        (["--weights=README.md"], "README.md: cannot be read as weights"),
        (["--weights=imagenet"], "no download for small"),
        (["--proposals=README.md"], "README.md: cannot be read as proposals"),
        (["--proposals=docs"], 'no file .such as voc_2007_trainval.mat. for the split "trainval"'),
        (["--config=dmeo"], 'nearest name is "demo"'),
        (["--config=README.md"], "README.md: SyntaxError"),
        (["--config.train.stpes=5"], 'nearest name is "train.steps"'),
        (["--config.train.steps=many"], "not of type int"),
        (["--config.train.batch_size=0"], "out of range"),
        (["--config.model.backbone=resnet"], "Use one of: vgg16"),
        (["--config.method.seed_rule=no_such:rule"], "cannot import"),
        (["--config=voc07_fast_rcnn"], "--teacher"),
        (["--num-hosts=2"], "--coordinator"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_bad_input_is_refused_before_anything_compiles(arguments, message, tmp_path, monkeypatch):
    monkeypatch.setattr("jax._src.compiler.compile_or_get_cached", lambda *_, **__: pytest.fail("compiled"))
    assert re.search(message, fails("train", *TINY, "--workdir", tmp_path, *arguments))


def test_running_out_of_memory_names_the_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(Trainer, "step", lambda *_: jnp.zeros(2**48, jnp.uint8).block_until_ready())
    assert "proposals.max_count" in fails("train", *TINY, "--workdir", tmp_path)
