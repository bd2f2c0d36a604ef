"""A config's name decides its recipe, and what belongs to another is refused with that one's name."""

import json

import pytest

from oicr_jax.base.errors import InputError
from oicr_jax.config import configured, flatten, shipped_configs
from oicr_jax.config.scope import scopes
from tests.helpers import ROOT, fails

RELEASED = ROOT / "tests/released"


@pytest.mark.parametrize(
    ("config", "flag", "takers"),
    [
        ("photos", "--config.train.flip=False", "--config dinov2 or --config voc07_vgg16"),
        ("photos", "--config.maps.cut=0.5", "--config dinov2"),
        ("photos", "--proposals=boxes.mat", "--config dinov2 or --config voc07_vgg16"),
        ("photos", "--config.model.midn_sees_context=True", "--config voc07_vgg16"),
        ("dinov2", "--config.method.weighted=False", "--config voc07_vgg16"),
        ("dinov2", "--teacher=runs/other", "--config voc07_vgg16"),
        ("dinov2", "--describe=words.txt", "--config owl"),
        ("laptop", "--config.test.add_search=True", "--config dinov2"),
        ("laptop", "--config.model.backbone=dinov2", "--config dinov2"),
    ],
)
def test_a_setting_of_another_recipe_is_refused_before_anything_is_written(config, flag, takers, tmp_path):
    message = fails("train", "--config", config, flag, "--data=scenes:12", "--workdir", tmp_path / "run")
    assert f"rain with {takers}." in message
    assert not (tmp_path / "run").exists()


def test_each_recipe_takes_its_own_keys_and_no_others():
    keys = {key for scope in scopes() for key in scope.values}
    for scope in scopes():
        assert flatten(configured(scope.name, scope.taken | {"name": scope.name})).keys() == scope.values.keys()
        assert all(any(key.startswith(unused) for key in scope.values) for unused in scope.unused)
        for key in sorted(keys - scope.taken.keys())[::5]:
            with pytest.raises(InputError, match="has no such setting"):
                configured(scope.name, {key: "0"})


def test_every_shipped_config_fits_its_recipe():
    recipes = {name: configured(name, {}).recipe for name in shipped_configs()}
    others = {name: recipe for name, recipe in recipes.items() if recipe != "oicr"}
    assert others == {"dinov2": "patches", "owl": "owl", "photos": "owl"}


@pytest.mark.parametrize(
    ("start", "line", "message"),
    [
        ("photos", "config.train.flip = True", r"config\.train\.flip: .* --config dinov2"),
        ("photos", "config.unlock().test.edge_pull = 0.5", r"config\.test\.edge_pull: .* --config dinov2"),
        ("demo", "del config.unlock().test.batch_size", r"lacks the settings test\.batch_size"),
        ("demo", "config.recipe = 'owl'", r'lacks the settings .* load_config\("owl"\)'),
    ],
)
def test_a_config_file_is_held_to_the_same_rule(start, line, message, tmp_path):
    source = ["from oicr_jax.config import load_config", "def get_config():", f" config = load_config('{start}')"]
    (tmp_path / "mine.py").write_text("\n".join([*source, f" {line}", " return config"]))
    with pytest.raises(InputError, match=message):
        configured(tmp_path / "mine.py", {})


def test_a_trained_detector_refuses_them_too(tmp_path):
    flags = ["--ckpt", RELEASED / "v1-owl/export", "--config.test.flip=True", "--out", tmp_path]
    assert "--config dinov2" in fails("predict", RELEASED / "v1-photos/new", *flags)


@pytest.mark.parametrize(
    ("config", "weights", "taker"),
    [
        ("photos", "dinov2", "dinov2"),
        ("photos", "vgg16.pth", "photos_vgg"),
        ("dinov2", "owlvit", "photos"),
        ("dinov2", "vgg16.pth", "photos_vgg"),
        ("demo", "dinov2", "dinov2"),
        ("demo", "owlvit/model.safetensors", "photos"),
    ],
)
def test_weights_of_another_recipe_are_refused(config, weights, taker, tmp_path):
    (tmp_path / "vgg16.pth").touch()
    for kind in ("dinov2", "owlvit"):
        (tmp_path / kind).mkdir()
        (tmp_path / kind / "config.json").write_text(json.dumps({"model_type": kind}))
        (tmp_path / kind / "model.safetensors").touch()

    flags = ["--config", config, "--weights", tmp_path / weights, "--data=scenes:12", "--workdir", tmp_path / "run"]
    assert f"--config {taker}" in fails("train", *flags)
