"""What an earlier release stored is brought up to date as it is loaded."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from oicr_jax import checkpoints
from oicr_jax.config import changed, flatten, from_stored, load_config, upgrade
from oicr_jax.export import folder
from oicr_jax.recipes.loading import load_checkpoint
from tests.helpers import succeeds

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("save", [checkpoints.save, folder.save])
def test_embeddings_of_training_photos_are_dropped_and_reach_no_export(save, tmp_path):
    plain = load_checkpoint(RELEASED / "v1-owl-scene/run")
    config = plain.config.as_configdict().unlock()
    config.model.remembered_photos = 2
    looks = np.random.default_rng(0).random((2, 32, 16), np.float32)
    weights = plain.weights | {"measured/memory/looks": looks, "measured/memory/in_use": np.ones(2, np.float32)}
    save(tmp_path / "old", dataclasses.replace(plain, config=changed(config, {}), weights=weights))

    opened = load_checkpoint(tmp_path / "old")
    assert flatten(opened.config).keys() == flatten(plain.config).keys()
    np.testing.assert_equal(opened.weights, plain.weights)

    succeeds("export", "--ckpt", tmp_path / "old", "--out", tmp_path / "shared")
    assert looks.tobytes() not in (tmp_path / "shared/model.safetensors").read_bytes()


@pytest.mark.parametrize(
    ("stored", "today"),
    [("v1/run", "demo"), ("v1-photos/run", "dinov2"), ("v1-dinov2/run", "dinov2"), ("v1-owl/export", "owl")],
)
def test_a_stored_config_has_the_keys_of_its_recipe_and_no_others(stored, today):
    assert flatten(load_checkpoint(RELEASED / stored).config).keys() == flatten(load_config(today)).keys()


@pytest.mark.parametrize(("trained", "pooling"), [("dinov2", "patches"), ("laptop", "context")])
def test_a_run_that_photos_handed_to_another_recipe_goes_on_with_that_one(trained, pooling):
    stored = from_stored(flatten(load_config(trained)) | {"name": "photos", "base": "photos", "vgg_recipe": "x"})
    assert upgrade.as_begun(load_config("photos"), stored).model.pooling == pooling
    assert upgrade.as_begun(load_config("owl"), stored).recipe == "owl"
