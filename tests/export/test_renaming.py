import numpy as np
import pytest

from oicr_jax import Detector
from tests.helpers import blotches, fails, succeeds


def test_an_export_finds_the_same_under_other_names(tiny_run, tmp_path):
    swap = ["--rename=cross=disc", "--rename=disc=cross", "--rename=square=a=b"]
    succeeds("export", "--ckpt", tiny_run, "--out", tmp_path / "first", *swap)
    succeeds("export", "--ckpt", tmp_path / "first", "--out", tmp_path / "second", "--rename=a=b=猫")

    before, after = (Detector.load(path)(blotches(0), threshold=0) for path in (tiny_run, tmp_path / "second"))
    new_names = {"cross": "disc", "disc": "cross", "square": "猫", "triangle": "triangle"}
    assert after.names == [new_names[name] for name in before.names] and set(before.names) == set(new_names)
    np.testing.assert_array_equal(after.boxes, before.boxes)


@pytest.mark.parametrize(
    ("change", "message"), [("dog=cat", "OLD is one of cross"), ("disc= ", "OLD=NEW"), ("disc=Cross", "two classes")]
)
def test_a_bad_name_is_refused(change, message, tiny_run, tmp_path):
    assert message in fails("export", "--ckpt", tiny_run, "--out", tmp_path / "out", "--rename", change)
    assert not (tmp_path / "out").exists()
