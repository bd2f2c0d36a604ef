"""What the user docs show is what is promised, so their examples run here."""

import functools
import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oicr_jax
from oicr_jax import checkpoints
from oicr_jax.cli.flags import parse
from oicr_jax.cli.settings import config_from
from oicr_jax.data.readers import open_data
from oicr_jax.data.scenes import generate
from oicr_jax.models.backbones import BACKBONES
from oicr_jax.recipes import RECIPES
from tests.helpers import ROOT, TINY, rows, succeeds

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
QUICKLY = {"model.weights": "none", "train.steps": 2}
# These are only parsed. Each has tests of its own, with the data, the browser or the hosts that it needs.
NOT_RUN = re.compile(
    r"^(review|doctor|cache) |--coordinator|--weights|--classes|VOC|SAMPLE|runs/(voc|laptop)|\.sqlite|round-|\.mp4"
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def commands(block):
    """The arguments of each `oicr` command in a block of shell."""
    for line in block.replace("\\\n", " ").splitlines():
        if match := re.match(r"(?:srun )?oicr (.*)|python (train|evaluate)\.py (?!\.\.\.)(.*)", line):
            yield shlex.split(match[1] or f"{match[2]} {match[3]}", comments=True)


def examples(language, keep):
    """Each distinct block that `keep` is true of, named by its page."""
    found = {block: page.stem for page in PAGES for block in blocks(page, language) if keep(block)}
    return [pytest.param(block, id=page) for block, page in found.items()]


def runnable(block):
    return [arguments for arguments in commands(block) if not NOT_RUN.search(" ".join(arguments) + " ")]


def write_voc(folder, scenes):
    """The scenes, with the guide's two classes in place of their four."""
    for path in shutil.copytree(scenes, folder).glob("Annotations/*"):
        path.write_text(re.sub("cross|disc", "dog", re.sub("square|triangle", "sofa", path.read_text())))


@pytest.fixture(scope="module")
def first_folder(tmp_path_factory):
    """A user's folder, with the files that the docs name. Its detector has tiny random backbones."""
    folder = tmp_path_factory.mktemp("docs")
    scenes = generate("scenes:12")
    (table,) = blocks("guides/photos.md", "csv")
    (folder / "tags.csv").write_text(table)

    tagged = re.findall(r"^\S+\.jpg", table, re.MULTILINE)
    others = ["photo.jpg", "holiday/beach.jpg", "photos/a.jpg", "trap-photos/a.jpg", "june/a.jpg", "july/a.jpg"]
    others += ["traps/fox/a.jpg", "traps/wind/b.jpg", "traps/setup/c.jpg", "shelves/empty/a.jpg", "shelves/full/b.jpg"]
    others += ["cards/2024/creek/DCIM/100RECNX/IMG_0001.JPG"]
    for name, scene in zip([*tagged, *others], itertools.cycle(sorted(scenes.glob("JPEGImages/*")))):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.open(scene).save(folder / name)

    corrected = {
        "images": [{"id": 1, "file_name": tagged[1], "width": 96, "height": 96}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 1, "bbox": [10, 10, 40, 40]}],
        "categories": [{"id": 1, "name": "dog"}],
    }
    (folder / "corrected.json").write_text(json.dumps(corrected))
    write_voc(folder / "other", scenes)
    oicr_jax.train("photos", folder / "other", folder / "runs/mine", settings=QUICKLY)
    return folder


@pytest.fixture
def folder(first_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_folder, tmp_path / "folder"))


@pytest.mark.parametrize("block", examples("sh", lambda block: any(commands(block))))
def test_every_flag_config_and_setting_exists(block, monkeypatch):
    monkeypatch.chdir(ROOT)
    for flags in map(parse, commands(block)):
        if flags.command in ("train", "doctor"):
            assert config_from(flags).recipe in RECIPES


@pytest.mark.slow
@pytest.mark.parametrize("block", examples("sh", runnable))
def test_the_commands_run(block, folder):
    shutil.copytree("runs/mine", "runs/v2")
    for arguments in runnable(block):
        if arguments[0] == "train":
            shutil.rmtree(parse(arguments).workdir or "", ignore_errors=True)
            arguments += [f"--config.{key}={value}" for key, value in QUICKLY.items()]
        succeeds(*arguments)
        if "--out" in arguments:
            assert any(Path(arguments[arguments.index("--out") + 1]).iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("block", examples("python", lambda block: re.search(r"(?<![\w.])oicr\.", block)))
def test_the_programs_run(block, folder, monkeypatch):
    if "oicr.train(" in block:
        shutil.rmtree("runs")
        monkeypatch.setattr(oicr_jax, "train", functools.partial(oicr_jax.train, settings=QUICKLY))
    exec(block, {"oicr": oicr_jax})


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
