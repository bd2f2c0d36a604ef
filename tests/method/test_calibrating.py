"""What is measured on the host, before and after training, against cases that can be worked out by hand."""

import numpy as np
import pytest

from oicr_jax.method.thresholds import calibrated, class_thresholds
from oicr_jax.method.whitening import whitening


def test_a_class_with_few_photos_leans_on_the_others():
    tagged = np.array([[1, 0, 0]] * 95 + [[0, 1, 0]] * 5, bool)
    thresholds = class_thresholds(np.where(tagged, [0.8, 0.4, 0], 0.01), tagged, ~tagged, [0.25])
    np.testing.assert_allclose(thresholds, np.array([0.8, 0.6, 0.8]) / 4)


def test_thresholds_rise_until_photos_without_a_class_stay_empty():
    tagged = np.arange(40)[:, None] < 20
    quiet = np.where(tagged, 0.8, 0.01)
    noisy = np.where(tagged, 0.8, 0.22)
    shares = (0.14, 0.25, 0.3, 0.4)

    assert class_thresholds(quiet, tagged, ~tagged, shares) == pytest.approx([0.14 * 0.8])
    assert class_thresholds(noisy, tagged, ~tagged, shares) == pytest.approx([0.3 * 0.8])
    assert class_thresholds(noisy, tagged, np.zeros_like(tagged), shares) == pytest.approx([0.14 * 0.8])


def test_a_score_at_its_threshold_becomes_a_half():
    np.testing.assert_allclose(calibrated(np.array([0, 0.2, 0.5, 1]), 0.2), [0, 0.5, 0.8, 1])


@pytest.mark.parametrize("total", [1, 2])
def test_whitening_centres_decorrelates_and_narrows_the_spread(total):
    rng = np.random.default_rng(0)
    axes, _ = np.linalg.qr(rng.normal(size=(3, 3)))
    photos = rng.normal(size=(10, 4000, 3)) * [4, 1, 0.01] @ axes + 5

    layer = whitening(photos, count=2, total_variance=total)
    result = photos.reshape(-1, 3) @ layer["kernel"] + layer["bias"]
    np.testing.assert_allclose(result.mean(axis=0), 0, atol=1e-3)
    np.testing.assert_allclose(np.cov(result.T) / total, [[0.8, 0], [0, 0.2]], atol=0.01)
