"""A close-up's look, against Hugging Face's DINOv2 and a loop over the patches."""

import math

import numpy as np
import pytest
import torch

import oicr_jax
from oicr_jax.features.close_ups import Lens, looks_of
from tests.models.test_dinov2 import photo, random_model
from tests.reference import networks


@pytest.mark.parametrize(("depth", "blocks", "focus"), [(0.67, 2, 3.0), (1.0, 3, 0.0), (0.0, 1, 64.0)])
def test_a_look_is_the_class_token_and_the_patches_around_the_middle(depth, blocks, focus, tmp_path):
    (theirs := random_model(num_hidden_layers=3)).save_pretrained(tmp_path)
    ours = oicr_jax.load_backbone(tmp_path)
    picture = photo(4, 4)

    with torch.inference_mode():
        outputs = theirs(networks.normalise(picture).reshape(1, 3, 56, 56), output_hidden_states=True)
        patches = theirs.layernorm(outputs.hidden_states[blocks])[0, 1:].numpy()
    centres = (-0.75, -0.25, 0.25, 0.75)
    shares = [math.exp(-focus * (x**2 + y**2)) for y in centres for x in centres]
    expected = [*outputs.last_hidden_state[0, 0], *np.average(patches, axis=0, weights=shares)]

    whole = np.array([[0.0, 0, 1, 1]])
    looks = looks_of(ours.sizes, Lens(4, depth, focus), ours.weights, picture, np.array([56.0, 56]), whole)
    np.testing.assert_allclose(looks[0], expected, atol=1e-4)
