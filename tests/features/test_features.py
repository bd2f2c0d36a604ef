import numpy as np

from oicr_jax import Detector, checkpoints
from oicr_jax.base.cache import ArrayCache
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.recipes.loading import load_predictor
from tests.helpers import TINY, blotches, random_boxes, rows, succeeds
from tests.test_promises import RELEASED

CACHED = ["train", *TINY, "--config.model.pooling=context", "--config.model.frozen=conv"]


def test_cold_warm_damaged_and_stale_caches(tmp_path):
    folder = ArrayCache("features").folder
    before = set(folder.rglob("*.npz"))
    assert "Features 12/12" in succeeds(*CACHED, "--workdir", tmp_path / "cold")
    for entry in sorted(set(folder.rglob("*.npz")) - before)[:3]:
        entry.write_bytes(entry.read_bytes()[:5000])
    assert "Features" not in succeeds(*CACHED, "--workdir", tmp_path / "warm")
    assert rows(tmp_path / "warm") == rows(tmp_path / "cold")
    np.testing.assert_equal(checkpoints.load(tmp_path / "warm").weights, checkpoints.load(tmp_path / "cold").weights)
    assert "Features 12/12" in succeeds(*CACHED, "--workdir", tmp_path / "other weights", "--config.seed=1")

    # A new photo, which goes through no cache, scores as one of the dataset does.
    (result,) = evaluate_detector(load_predictor([tmp_path / "cold"]), split="trainval")
    found = Detector.load(tmp_path / "cold")(result.dataset.examples[0].photo, threshold=0)
    np.testing.assert_allclose(found.scores, result.detections["final"][0].scores, rtol=1e-4)


def test_a_later_member_of_an_ensemble_pools_more_boxes_than_its_own_limit():
    ensemble, image = load_predictor([RELEASED / "v1-laptop/run"]), blotches(0, 96, 96)
    source, most = ensemble.source, ensemble.config.proposals.max_count
    (frame,) = source.frames((96, 96), ensemble.config.test)
    boxes = random_boxes(np.random.default_rng(0), 2 * most, 96)
    halves = [source.load(image, half, frame) for half in np.split(boxes, 2)]
    np.testing.assert_allclose(source.load(image, boxes, frame).astype(int), np.vstack(halves), atol=1)
