import pytest
from PIL import Image

from tests.helpers import ROOT, blotches
from tests.labelling.cards import SceneStream
from tests.labelling.outputs import QuickStream


@pytest.fixture
def quick(monkeypatch, tmp_path):
    """The start of a `predict` command that runs no network. It works in `tmp_path`, whose photos/ holds three."""
    from oicr_jax.cli import predict

    monkeypatch.setattr("oicr_jax.labelling.predict.Stream", QuickStream)
    load = predict.predictor_from
    loaded = {}
    monkeypatch.setattr(predict, "predictor_from", lambda flags: loaded.get(0) or loaded.setdefault(0, load(flags)))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    for seed, name in enumerate(("a.jpg", "b.png", "c.jpg")):
        Image.fromarray(blotches(seed, 24, 32)).save(tmp_path / "photos" / name)
    return ["predict", "--ckpt", ROOT / "tests/released/v1-export", "--threshold=0.5"]


@pytest.fixture
def trap(quick, monkeypatch):
    """As `quick`, for the photos of cards.py, with a detector that flags people."""
    monkeypatch.setattr("oicr_jax.labelling.predict.Stream", SceneStream)
    monkeypatch.setattr("oicr_jax.labelling.people.faintest_score", lambda _: 0.15)
    return quick
