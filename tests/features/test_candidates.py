"""Whichever way a photo's candidates enter the cache, they are those that training would put there."""

import numpy as np
import pytest
from PIL import Image

from oicr_jax.config import changed, load_config
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Picture, Query
from oicr_jax.recipes.owl import network
from oicr_jax.recipes.owl.source import OwlSource
from tests.helpers import blotches


@pytest.mark.parametrize(
    ("width", "read_at", "reads_again"), [(60, 96, False), (400, 96, False), (400, None, True), (400, 48, True)]
)
def test_a_query_spares_a_decoding_only_with_the_pixels_of_training(width, read_at, reads_again, tmp_path, monkeypatch):
    config = load_config("owl")
    features = OwlSource(config.model, network.blueprint(config, 2).initial_weights(0, {})).from_owl
    path = tmp_path / "photo.jpg"
    Image.fromarray(blotches(0, 50, width)).save(path)
    expected = features.of(photos.read_photo(path, config.model.owl.side))

    reads = []
    read_photo = photos.read_photo
    monkeypatch.setattr(photos, "read_photo", lambda *arguments: reads.append(1) or read_photo(*arguments))
    example = Example("photo", path, (), height=50, width=width, digest=str(tmp_path))
    np.testing.assert_array_equal(features.of_query(Query(Picture.read(path, read_at), example=example)), expected)
    np.testing.assert_array_equal(features.of(example), expected)
    assert len(reads) == reads_again


def test_candidates_that_were_cached_without_an_early_grid_serve_whoever_needs_none(tmp_path, monkeypatch):
    config = load_config("owl")
    weights = network.blueprint(config, 2).initial_weights(0, {})
    path = tmp_path / "photo.png"
    Image.fromarray(blotches(0, 50, 60)).save(path)
    example = Example("photo", path, (), height=50, width=60, digest=str(tmp_path))
    plain = OwlSource(changed(config, {"model.early_cells": 0}).model, weights).features(example, with_grid=False)
    assert plain.early is None

    source = OwlSource(config.model, weights)
    query = Query(Picture.read(path, None), example=example)
    with monkeypatch.context() as patched:
        patched.delattr("oicr_jax.models.backbones.owlvit.OwlVit.canvas")  # so that nothing can be computed
        found = source.query_features(query, None, with_grid=False, needs_early=False)
    np.testing.assert_array_equal(found.candidates.boxes, plain.candidates.boxes)

    found = source.query_features(query, None, with_grid=False, needs_early=True)
    assert found.early.shape == (config.model.early_cells, config.model.early_cells, config.model.owl.width)
    np.testing.assert_allclose(found.candidates.boxes, plain.candidates.boxes, atol=1e-3)
