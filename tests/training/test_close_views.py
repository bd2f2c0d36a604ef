import dataclasses

import numpy as np
import pytest
from PIL import Image

from oicr_jax.data import photos
from oicr_jax.data.example import DrawnBoxes, Example, Objects
from oicr_jax.training.close_views import close_views, usual_tile
from tests.helpers import succeeds
from tests.inference.rectangles import Faint, car_park


def example_of(folder, name, pixels, tags, **fields):
    Image.fromarray(pixels).save(folder / f"{name}.png")
    height, width, _ = pixels.shape
    return Example(name, folder / f"{name}.png", tags, height=height, width=width, digest=name, **fields)


def test_most_of_the_tagged_photos_decide(tmp_path):
    small = example_of(tmp_path, "small", car_park(9)[0], (0,))
    large = example_of(tmp_path, "large", car_park(2, side=300)[0], (0,))
    empty = example_of(tmp_path, "empty", car_park(0)[0], ())

    assert usual_tile(Faint(), [small, small, large, empty, empty, empty]) == 480
    assert usual_tile(Faint(), [small, large]) is None
    assert usual_tile(Faint(), [example_of(tmp_path, "near", car_park(4, size=(768, 1024))[0], (0,))]) is None


def test_each_tag_gets_a_window_that_shows_it_and_judges_no_other_tag(tmp_path):
    pixels = car_park(3)[0]
    pixels[900:960, 1700:1760, 1] = 255
    truth = Objects.of([[0, 0, 5, 5]], [0], [False])

    views = close_views(Faint(), [example_of(tmp_path, "both", pixels, (0, 1), objects=truth)], 480)

    assert [(view.tags, view.unjudged, view.objects) for view in views] == [((0,), (1,), None), ((1,), (0,), None)]
    assert len({view.digest for view in views}) == 2
    for label, view in enumerate(views):
        shown = photos.read_photo(view.photo)
        assert shown.shape == (view.height, view.width, 3) == (480, 480, 3)
        assert shown.any(axis=(0, 1)).tolist() == [label == 0, label == 1, False]


def test_a_persons_boxes_move_with_their_window_and_tell_the_scale(tmp_path):
    pixels, objects = car_park(20, side=70)
    drawn = DrawnBoxes(np.float32(objects)[:, :4], ("red",) * 20, np.zeros(20, bool))
    boxed = example_of(tmp_path, "boxed", pixels, (0,), drawn=drawn)
    blind = Faint(near=0.003)

    assert usual_tile(blind, [dataclasses.replace(boxed, drawn=None)]) is None
    assert usual_tile(blind, [boxed]) == 480

    views = close_views(blind, [boxed], 480)
    assert [view.tags for view in views] == [(0,)] * 5 + [()]
    for view in views:
        is_boxed = np.zeros((480, 480), bool)
        for (left, top, right, bottom), is_difficult in zip(view.drawn.boxes, view.drawn.difficult, strict=True):
            is_boxed[int(top) : int(bottom) + 1, int(left) : int(right) + 1] = True
            assert is_difficult == ((right - left + 1) * (bottom - top + 1) < 0.7 * 70 * 70)
        np.testing.assert_array_equal(is_boxed, photos.read_photo(view.photo)[..., 0] > 0)


@pytest.mark.slow
def test_a_run_learns_from_windows_of_boxed_photos(tmp_path):
    for kind in ("images", "labels"):
        (tmp_path / "cars" / kind).mkdir(parents=True)
    (tmp_path / "cars/classes.txt").write_text("car\n")
    for count in (3, 4):
        pixels, objects = car_park(count, side=40, size=(400, 1280))
        Image.fromarray(pixels).save(tmp_path / f"cars/images/{count}.png")
        lines = [f"0 {(left + 20) / 1280} {(top + 20) / 400} 0.03 0.1\n" for left, top, *_ in objects]
        (tmp_path / f"cars/labels/{count}.txt").write_text("".join(lines))

    data = ["--data", tmp_path / "cars", "--boxes", tmp_path / "cars"]
    short = ["--config.train.steps=2", "--config.train.batch_size=2"]
    output = succeeds("train", "--config=owl", "--weights=none", *data, *short, "--workdir", tmp_path / "run")

    assert "windows of about 480 pixels" in " ".join(output.split())
