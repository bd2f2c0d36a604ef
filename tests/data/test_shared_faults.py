"""The small inputs that were once read wrongly, with the right result of each."""

import numpy as np
import pytest

from oicr_jax.data.descriptions import words_for
from oicr_jax.data.photos import read_photo
from oicr_jax.evaluation.evaluate import evaluate
from tests.data.layouts import examine, read_tags, tags_of


@pytest.fixture(autouse=True)
def in_faults(shared, monkeypatch):
    monkeypatch.chdir(shared / "faults")


@pytest.mark.parametrize(
    ("data", "classes"),
    [
        ("keyword-groups/traps", ("Badger", "Red Fox")),
        ("keypoints-in-labelme/poses", ("cow",)),
        ("recycle-bins/drive", ("deer", "fox")),
        (
            "latin-name-with-author/tags.csv",
            ("Meles meles (Linnaeus, 1758)", "Sus scrofa Linnaeus, 1758", "Vulpes vulpes (Linnaeus, 1758)"),
        ),
    ],
)
def test_classes(data, classes):
    assert examine(data).train[0].classes == classes


def test_photos_tags_and_boxes():
    assert tags_of(examine("jpeg-ending-in-zeros/tags.csv").train) == {"a": ["deer"], "b": []}
    assert read_tags("zero-box-is-empty/tags.csv") == {"a": ["Tree"], "b": ["Tree"], "road": [], "roof": []}
    assert examine("studio-coco-portrait/result.json").train[0].examples[0].objects.boxes.tolist() == [[10, 20, 39, 79]]
    assert words_for(["cat"], "describe-extra-column/words.csv") == ["tabby cat"]
    assert evaluate(detections="partly-boxed/detections", data="partly-boxed", split="all")["mAP"] == pytest.approx(1)


def test_tiffs(shared):
    for path in (shared / "faults/planar-tiff").iterdir():
        red, green, blue = np.moveaxis(read_photo(path).astype(int), 2, 0)
        is_red = (red > 200) & (green < 60) & (blue < 60)
        assert 0 < is_red.sum() == is_red.any(axis=0).sum() * is_red.any(axis=1).sum(), path  # one block
    for path in (shared / "faults/nodata-tiff").iterdir():
        assert ((read_photo(path) > 20) & (read_photo(path) < 235)).mean() > 0.3, path
