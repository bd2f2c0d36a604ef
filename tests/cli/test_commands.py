import re
import shlex
import subprocess
import sys
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from PIL import Image

from oicr_jax import checkpoints
from oicr_jax.base import runtime
from oicr_jax.data.readers import open_data
from oicr_jax.models.backbones import BACKBONES
from oicr_jax.recipes import RECIPES
from tests.helpers import ROOT, TINY, rows, succeeds


def python(program):
    return subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True, cwd=ROOT).stdout


def test_help_does_not_import_jax():
    program = """
import contextlib, sys
from oicr_jax.cli import main
for command in ([], ["train"], ["evaluate"], ["predict"], ["proposals"], ["check"], ["doctor"], ["export"], ["cache"]):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
assert "jax" not in sys.modules
"""
    assert python(program).count("usage: oicr") == 9


def test_scoring_result_files_does_not_import_jax(scenes):
    (scenes / "comp4_det_test_disc.txt").write_text("test_000000 0.5 1 1 20 20")
    arguments = ["evaluate", "--detections", str(scenes), "--data", str(scenes)]
    program = f"import sys; from oicr_jax.cli import main; print(main({arguments}), 'jax' in sys.modules)"
    assert python(program).endswith("0 False\n")


def test_importing_touches_no_device_and_no_other_framework():
    program = """
import importlib, pkgutil, sys, oicr_jax
for module in pkgutil.walk_packages(oicr_jax.__path__, "oicr_jax."):
    if "__main__" not in module.name:
        importlib.import_module(module.name)
from jax._src import xla_bridge
print(xla_bridge.backends_are_initialized(), sorted({"torch", "tensorflow"} & set(sys.modules)))
"""
    assert python(program) == "False []\n"


def test_proposals_ahead_of_time_give_the_same_run(tiny_run, tmp_path):
    output = succeeds("proposals", "--config=demo", "--data=scenes:12", "--out", tmp_path / "proposals")
    output += succeeds("train", *TINY, "--proposals", tmp_path / "proposals", "--workdir", tmp_path / "run")
    assert rows(tmp_path / "run") == rows(tiny_run) and not re.search("[\x1b\r]", output)
    assert f"with proposals from {tmp_path}" in succeeds("evaluate", "--ckpt", tmp_path / "run", "--split=test")
    assert "from Selective Search" in succeeds(
        "evaluate", "--ckpt", tmp_path / "run", "--split=test", "--data=scenes:8"
    )


def test_a_rerun_compiles_nothing(tiny_run, tmp_path):
    events = []
    succeeds("train", *TINY, "--workdir", tmp_path / "first")
    jax.monitoring.register_event_listener(listener := lambda event, **_: events.append(event.rpartition("/")[2]))
    succeeds("train", *TINY, "--workdir", tmp_path / "second", "--config.seed=1")
    jax.monitoring.unregister_event_listener(listener)
    assert "cache_hits" in events and "cache_misses" not in events


def test_programs_for_other_numbers_of_cores_are_kept_apart(monkeypatch):
    chosen = []
    monkeypatch.setattr(runtime, "has_nvidia_gpu", lambda: False)
    monkeypatch.setattr(runtime, "_reuse_freed_memory", lambda: None)
    monkeypatch.setattr(jax, "config", Mock(values={"jax_compilation_cache_dir": None}))
    for cores in (1, 2, 1):
        monkeypatch.setattr(runtime, "core_count", Mock(return_value=cores))
        runtime.configure()
        chosen.append(dict(call.args for call in jax.config.update.call_args_list)["jax_compilation_cache_dir"])
    assert chosen[0] == chosen[2] != chosen[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_photos_guide(scenes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table,), (commands, *_) = blocks("guides/photos.md", "csv"), blocks("guides/photos.md", "sh")
    (program,) = blocks("guides/labelling.md", "python")
    (tmp_path / "tags.csv").write_text(table)
    (tmp_path / "holiday").mkdir()
    for i, name in enumerate([*re.findall(r"^\S+\.jpg", table, re.MULTILINE), "holiday/beach.jpg"]):
        Image.open(scenes / f"JPEGImages/trainval_{i:06d}.png").save(name)
    check, train, predict = (shlex.split(line)[1:] for line in commands.splitlines())
    assert "too few to learn from" in succeeds(*check)
    output = succeeds(*train, "--config.train.steps=2", "--weights=none")
    assert "oicr doctor" in output and "too few to learn from" in output
    assert "in 1 photos" in succeeds(*predict)
    exec(program, variables := {})
    assert variables["found"].boxes.shape[1] == 4


def test_the_forking_guide(tiny_run, scenes, tmp_path, monkeypatch):
    rule, config, backbone, dataset, _ = blocks("guides/forking.md", "python")
    (tmp_path / "my_rules.py").write_text(rule)
    (tmp_path / "my_idea.py").write_text(config)
    succeeds("train", *TINY, "--config", tmp_path / "my_idea.py", "--workdir", tmp_path / "idea")
    first, plain = rows(tmp_path / "idea")[0], rows(tiny_run)[0]
    assert first["loss_midn"] == pytest.approx(plain["loss_midn"]) and first["loss"] != plain["loss"]

    monkeypatch.setitem(BACKBONES, "wide", ())
    exec(backbone, {})
    succeeds("train", *TINY, "--config.model.backbone=wide", "--workdir", tmp_path / "wide")
    assert checkpoints.load(tmp_path / "wide").weights["backbone/conv1/kernel"].shape == (5, 5, 3, 32)

    exec(dataset, variables := {})
    for example in open_data(str(scenes)).read("trainval").examples:
        example.photo.rename(tmp_path / f"{'+'.join('abcd'[tag] for tag in example.tags)}_{example.id[-2:]}.png")
    monkeypatch.setattr("oicr_jax.data.prepare.open_data", lambda *_: variables["TagsInNames"](tmp_path))
    assert "12 images, 4 classes" in succeeds("train", *TINY, "--workdir", tmp_path / "named")
    assert np.isfinite(rows(tmp_path / "named")[-1]["loss"])


def test_the_forking_guides_recipe(tiny_run, tmp_path, monkeypatch):
    exec(blocks("guides/forking.md", "python")[-1], variables := {})
    monkeypatch.setitem(RECIPES, "means", variables["MeanRecipe"]())
    output = succeeds("train", *TINY, "--config.recipe=means", "--workdir", tmp_path)
    assert "Stage 2 of 3: choosing the simple photos." in output
    assert output.splitlines()[-1].endswith(f"oicr predict --ckpt {tmp_path} PHOTOS --out found")
    assert np.isfinite(rows(tmp_path)[0]["loss"]) and rows(tmp_path)[0]["loss"] != rows(tiny_run)[0]["loss"]
    assert "mean" in succeeds("evaluate", "--ckpt", tmp_path, "--split=test")
