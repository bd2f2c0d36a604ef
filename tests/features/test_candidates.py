"""Whichever way a photo's candidates enter the cache, they are those that training would put there."""

import numpy as np
import pytest
from PIL import Image

from oicr_jax.config import load_config
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Picture, Query
from oicr_jax.recipes.owl import network
from oicr_jax.recipes.owl.source import OwlSource
from oicr_jax.recipes.owl.towers import Towers
from tests.helpers import blotches


@pytest.mark.parametrize(
    ("width", "read_at", "reads_again"), [(60, 96, False), (400, 96, False), (400, None, True), (400, 48, True)]
)
def test_a_query_spares_a_decoding_only_with_the_pixels_of_training(width, read_at, reads_again, tmp_path, monkeypatch):
    config = load_config("owl")
    features = OwlSource(Towers(config.model, network.blueprint(config, 2).initial_weights(0, {})), 1.0).candidates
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
