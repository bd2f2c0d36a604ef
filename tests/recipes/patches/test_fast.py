"""Where a DINOv2 detector's boxes come from: superpixels and Selective Search, or with --fast superpixels alone."""

import json

import cv2
import jax
import numpy as np
import pytest

from oicr_jax import Detector
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.proposals import search
from oicr_jax.recipes.loading import load_predictor
from oicr_jax.recipes.patches import detect
from tests.helpers import TINY, TINY_PATCH_RUN, blotches, fails, succeeds
from tests.test_promises import RELEASED

PLANTED = np.array([[3, 5, 47, 61], [50, 11, 90, 80]], np.float32)


@pytest.fixture
def searches(monkeypatch, tmp_path):
    """The size of each image that is searched. Every search finds PLANTED."""
    sizes = []
    monkeypatch.setattr(search, "selective_search", lambda image, _: sizes.append(image.shape[:2]) or PLANTED)
    monkeypatch.setattr(search, "digest", lambda *parts, digest=search.digest: digest(str(tmp_path), *parts))
    return sizes


@pytest.mark.parametrize(
    ("flags", "named", "has_own", "has_searched"),
    [
        ([], "superpixels and Selective Search", True, True),
        (["--fast"], "superpixels", True, False),
        (["--config.proposals.method=search"], "Selective Search", False, True),
    ],
)
def test_the_boxes_that_evaluation_scores(
    flags, named, has_own, has_searched, patch_run, searches, monkeypatch, tmp_path
):
    scored = []
    score = detect.score

    def noting(network, photo, boxes, *rest):
        jax.debug.callback(lambda boxes, valid: scored.append(np.asarray(boxes)[np.asarray(valid)]), *boxes)
        return score(network, photo, boxes, *rest)

    monkeypatch.setattr(detect, "score", noting)
    monkeypatch.setattr("oicr_jax.inference.dataset.code_digest", lambda: str(tmp_path))  # no stored detections
    output = succeeds("evaluate", "--ckpt", patch_run, "--split=test", *flags, "--out", tmp_path)
    assert f"proposals from {named}\n" in output and scored and len(searches) == len(scored) * has_searched
    for boxes in scored:
        is_planted = (boxes[:, None] == PLANTED).all(axis=2).any(axis=1)
        assert is_planted.sum() == len(PLANTED) * has_searched and (~is_planted).any() == has_own


def test_the_boxes_searched_in_a_reduced_photo_land_on_the_whole_one(patch_run, searches):
    given = load_predictor([patch_run]).prepare(Query(Picture(blotches(0, 84, 140), (840, 1400)))).arrays.given
    assert searches == [(84, 140)]
    np.testing.assert_allclose(given.boxes[given.valid], PLANTED * 10)


def test_fast_boxes_are_never_mixed_into_the_others(patch_run, searches, tmp_path):
    cv2.imwrite(str(photo := tmp_path / "photo.png"), blotches(0, 96, 96))

    def predicted(out, *flags):
        output = succeeds("predict", "--ckpt", patch_run, photo, "--threshold=0", *flags, "--out", tmp_path / out)
        assert "Resuming" not in output and ("--fast does without" in output) != bool(flags)
        return json.loads((tmp_path / out / "detections.json").read_text())["images"]

    predicted("reused")
    assert predicted("reused", "--fast") == predicted("fresh", "--fast") and len(searches) == 1


def test_training_and_released_detectors_do_not_search(searches, tmp_path):
    succeeds(*TINY_PATCH_RUN, "--workdir", tmp_path / "run")
    assert len(Detector.load(RELEASED / "v1-dinov2/run")(blotches(0), threshold=0)) and not searches


def test_other_networks_have_no_fast_way(tiny_run, tmp_path):
    message = fails("predict", "--ckpt", tiny_run, RELEASED / "v1/0.png", "--fast", "--out", tmp_path)
    assert f"{tiny_run}: this detector has no fast way" in message
    assert "--config dinov2" in fails("train", *TINY, "--config.proposals.method=superpixels", "--workdir", tmp_path)
