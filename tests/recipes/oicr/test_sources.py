"""The later recipes against what their authors' releases state."""

import dataclasses

import numpy as np
import pytest

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import flatten, from_stored, load_config
from oicr_jax.data.example import Dataset
from oicr_jax.data.picture import Picture, Query
from oicr_jax.evaluation.paper import paper_figures
from oicr_jax.inference.detections import FINAL
from oicr_jax.recipes import blueprint_for
from oicr_jax.recipes.loading import predictor_for
from oicr_jax.training.optimizer import learning_rate
from tests.helpers import config_with, random_boxes
from tests.reference import recipes


@pytest.mark.parametrize(
    ("name", "images", "rates"),
    [
        ("voc07_oicr_plus", 140_000, {0: 1e-3 / 3, 250: 2e-3 / 3, 49_999: 1e-3, 50_000: 1e-4}),
        ("voc07_oicr_plus_long", 150_000, {54_999: 1e-3, 55_000: 1e-4}),
        ("voc07_mist", 240_000, {0: 1e-2 / 3, 200: 1e-2, 19_999: 1e-2, 20_000: 1e-3, 26_700: 1e-4}),
    ],
)
def test_schedules(name, images, rates):
    train = load_config(name).train
    assert train.steps * train.batch_size == images
    assert {step: float(learning_rate(train, step)) for step in rates} == pytest.approx(rates, rel=0.02)


def test_oicr_plus_gives_fast_rcnn_half_the_score_and_caps_only_after_nms():
    model = {"backbone": "small", "hidden": (16,), "pool_size": 2, "width": 0.5}
    config, rng = (
        config_with("voc07_oicr_plus", model=model, test={"scales": (200,), "flip": False}),
        np.random.default_rng(0),
    )
    shapes = blueprint_for(config, 2).shapes
    weights = {
        name: rng.normal(0, 0.1 * ("boxes" not in name), shape).astype(np.float32) for name, shape in shapes.items()
    }
    ensemble = predictor_for([Checkpoint(0, config, ("a", "b"), weights)])
    image, boxes = rng.integers(0, 256, (200, 200, 3), np.uint8), random_boxes(rng, 250, 200)
    boxes[150:, 2:] = boxes[150:, :2] + 7  # so that more than 100 survive

    scores = ensemble.score(Query(Picture.of(image)), boxes, None).scores
    expected = (sum(scores[f"refinement_{k}"] for k in (1, 2, 3)) / 3 + scores["fast_rcnn"]) / 2
    np.testing.assert_allclose(scores[FINAL], expected, rtol=1e-5)

    survivors = [scores[FINAL][recipes.nms(boxes, scores[FINAL][:, c], 0.3), c] for c in (0, 1)]
    best = sorted(np.concatenate(survivors), reverse=True)
    assert len(best) > 100
    np.testing.assert_array_equal(ensemble.detect(Query(Picture.of(image), boxes))[FINAL].scores[:100], best[:100])


def test_a_finished_run_of_the_first_release_still_shows_the_papers_figures():
    added = ("method.clip_image_scores", "method.best_centres", "method.box_loss_counts_ignored")
    added += ("train.torchvision_fc6_factor",)
    stored = {key: value for key, value in flatten(load_config("voc07_vgg16")).items() if key not in added}
    run = Checkpoint(70_000, from_stored(stored | {"proposals.min_side": 20}), (), {})
    dataset = Dataset("VOC2007", "test", (), [None] * 4952)
    assert paper_figures([run], dataset)["AP"]["mean"] == pytest.approx(0.412)
    assert not paper_figures(
        [dataclasses.replace(run, config=from_stored(stored | {"proposals.min_side": 40}))], dataset
    )
