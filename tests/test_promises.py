"""What was released keeps working. The files in tests/released/ only ever gain entries."""

import argparse
import dataclasses
import importlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oicr_jax
from oicr_jax import moved
from oicr_jax.base.cache import ArrayCache
from oicr_jax.cli.flags import build_parser
from oicr_jax.config import flatten, load_config, shipped_configs
from oicr_jax.data.boxes import read_boxes
from oicr_jax.ops.boxes import to_edges
from tests.helpers import ROOT, blotches, rows, succeeds

RELEASED = Path(__file__).with_name("released")
LATER_RECIPES = ("dinov2", "mist", "pcl", "oicr-plus")


def arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{name} argument {i}: {p.name}{'' if p.default is p.empty else f'={p.default!r}'}"
        for i, p in enumerate(parameters)
    ]


def interface():
    lines = []
    for name in oicr_jax.__all__:
        value = getattr(oicr_jax, name)
        lines.append(f"oicr_jax.{name}")
        if not inspect.isclass(value):
            lines += arguments(name, value)
            continue
        if dataclasses.is_dataclass(value):
            lines += [f"{name}.{field.name}" for field in dataclasses.fields(value)]
        for member in vars(value):
            if not member.startswith("_") or member in ("__call__", "__len__"):
                lines.append(f"{name}.{member}")
                if inspect.isroutine(method := getattr(value, member)):
                    lines += arguments(f"{name}.{member}", method)
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        lines += [
            f"oicr {command} {flag}" for action in parser._actions for flag in action.option_strings or [action.dest]
        ]
    lines += [f"config {name}" for name in shipped_configs()]
    return {*lines, *(f"config.{key}" for key in flatten(load_config("voc07_vgg16")))}


def test_the_interface_is_pinned():
    pinned = set((RELEASED / "interface.txt").read_text().splitlines())
    assert not pinned - interface(), "this would break programs"
    assert not interface() - pinned, "add the new names to tests/released/interface.txt"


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
        ("v1-owl/export", "fast"),
        ("v1-owl-scene/run", "fast"),
        pytest.param("v1-owl-scene/run", "default", marks=pytest.mark.slow),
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
    assert name != "v1-photos" or "keeps the settings" not in output


def test_a_released_review_store_keeps_its_corrections(tmp_path):
    store = copy_with_photos("v1-owl", tmp_path / "copy") / "review.sqlite"
    drawn = {checked.photo.name: checked.drawn for checked in read_boxes(str(store)).photos}
    assert {name: own.names for name, own in drawn.items()} == {"0.png": ("cross",), "1.png": ("disc", "cross")}

    size = Image.open(store.with_name("0.png")).size
    np.testing.assert_allclose(to_edges(drawn["0.png"].boxes) / np.tile(size, 2), [[0.25, 0.125, 0.75, 0.5]])


def test_released_configs_keep_their_keys_and_values():
    """configs.json has the paper's config, and how each other one differs. Only `photos` may change its values."""
    released = json.loads((RELEASED / "configs.json").read_text())
    for name, own in released.items():
        then, now = released["voc07_vgg16"] | own, flatten(load_config(name))
        assert then.keys() <= now.keys(), name
        assert name == "photos" or then.items() <= now.items(), name


def test_a_config_that_builds_the_patch_recipe_on_the_papers_still_gets_it(tmp_path):
    """As a copy of the released configs/dinov2.py does."""
    source = (ROOT / "configs/dinov2.py").read_text().replace('"base"', '"voc07_vgg16"')
    (tmp_path / "mine.py").write_text(source.replace('config.recipe = "patches"', ""))
    assert load_config(tmp_path / "mine.py").recipe == "patches"


def test_imports_from_where_modules_were(tiny_run):
    for name in moved.MOVED:
        assert dir(importlib.import_module(f"oicr_jax.{name}"))

    from oicr_jax.inference.detector import Detector
    from oicr_jax.inference.ensemble import Ensemble
    from oicr_jax.models.network import Blueprint
    from oicr_jax.training.run import train  # noqa: F401

    ensemble, image, boxes = Ensemble.load([tiny_run]), blotches(0, 96, 96), np.float32([[3, 5, 47, 61]])
    assert Blueprint(ensemble.config.model, len(ensemble.classes)).shapes.keys() == ensemble.members[0].weights.keys()
    expected = oicr_jax.Detector.load(tiny_run)(image, 0, boxes).scores
    np.testing.assert_array_equal(Detector(ensemble)(image, 0, boxes).scores, expected)
    np.testing.assert_array_equal(ensemble.detect(image, boxes)["final"].scores, expected)


def test_a_released_cache_entry_opens(monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(RELEASED / "v1/cache"))
    assert ArrayCache("proposals").get("entry")["boxes"].tolist() == [[1, 2, 30, 40]]
