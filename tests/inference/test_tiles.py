"""Tiles, around a detector of plain rectangles whose right answers are known."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from PIL import Image

import oicr_jax
from oicr_jax import Detector, InputError
from oicr_jax.data.picture import Picture, Query
from oicr_jax.inference import tiles
from tests.helpers import blotches, fails, succeeds
from tests.inference.rectangles import Rectangles, rows_of, scene


@pytest.mark.parametrize("seed", range(40))
def test_each_object_is_found_once_and_whole_wherever_the_seams_fall(seed):
    rng = np.random.default_rng(seed)
    tile = int(rng.integers(64, 160))
    size = (int(rng.integers(40, 500)), int(rng.integers(200, 600)))
    pixels, objects = scene(rng, size, (4, tile // 2 if seed % 2 else 3 * tile), count=40)

    found = tiles.Tiled(Rectangles(), tile).detect(Query(Picture.of(pixels)))["final"]

    assert rows_of(found) == objects
    assert np.all(np.diff(found.scores) <= 0)


@pytest.mark.parametrize("seed", range(10))
def test_pieces_are_joined_where_the_whole_photo_shows_nothing(seed):
    pixels, objects = scene(np.random.default_rng(seed), (900, 1200), (20, 200), count=60)
    nearsighted = Rectangles(smallest=0.18)

    assert not Detector(nearsighted)(pixels)
    assert rows_of(Detector(nearsighted, tile=100)(pixels)) == objects


def test_close_ups_correct_loose_boxes_and_are_limited():
    class Loose(Rectangles):
        """Its boxes are two pixels too large where it sees much at once."""

        def detect(self, query, device=None, with_heads=False):
            found = super().detect(query)["final"]
            error = np.float32([-2, -2, 2, 2]) * (max(query.picture.size) >= 200)
            return {"final": dataclasses.replace(found, boxes=(found.boxes + error).clip(0))}

    rng = np.random.default_rng(0)
    few, objects = scene(rng, (350, 500), (10, 40), count=10)
    assert rows_of(Detector(Loose(), tile=200)(few)) == objects

    counting = Rectangles()
    many, objects = scene(rng, (350, 500), (4, 10), count=500)
    assert rows_of(Detector(counting, tile=200)(many)) == objects
    assert len(counting.shapes) == 1 + 6 + 2 * 6


def test_tiles_cover_the_photo_overlap_and_are_few():
    rng = np.random.default_rng(0)
    for height, width, tile in rng.integers([1, 1, 64], [3000, 3000, 1500], (200, 3)).tolist():
        windows = tiles.windows((height, width), tile)
        for axis, length in enumerate((width, height)):
            spans = np.unique(windows[:, [axis, axis + 2]], axis=0)
            assert (spans[0, 0], spans[-1, 1]) == (0, length - 1)
            assert set(spans[:, 1] - spans[:, 0] + 1) == {min(tile, length)}
            assert all(a[1] - b[0] + 1 >= tile // 4 for a, b in itertools.pairwise(spans))
            assert len(spans) <= length / (0.74 * tile) + 1


def test_a_turned_jpeg_is_decoded_only_as_large_as_its_tiles_need(tmp_path):
    upright = np.zeros((1601, 2403, 3), np.uint8)
    upright[400:640, 560:880, 0] = 255
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(upright)).save(tmp_path / "turned.jpg", exif=exif, subsampling=0)
    detector = Rectangles(reads_at=150)
    predictor = tiles.Tiled(detector, 800)

    found = predictor.detect(Query(predictor.read(tmp_path / "turned.jpg")))["final"]

    assert set(detector.shapes) == {(401, 601), (200, 200), (128, 128)}  # the whole, the tiles, a close-up
    np.testing.assert_allclose(found.boxes, [[560, 400, 879, 639]], atol=4)


@pytest.mark.parametrize("tile", [0, -1, 63, 512.5, "512", True])
def test_a_tile_that_makes_no_sense(tile):
    with pytest.raises(InputError, match="a whole number from 64"):
        Detector(Rectangles(), tile=tile)


@pytest.mark.slow
def test_a_real_detector_in_tiles(tiny_run):
    photo = blotches(0, 96, 96)
    plain = Detector.load(tiny_run)
    in_tiles = Detector.load(tiny_run, tile=96)
    assert rows_of(in_tiles(photo, threshold=0)) == rows_of(plain(photo, threshold=0))

    found = in_tiles(blotches(0, 96, 300), threshold=0)
    assert found.boxes.min() >= 0 and found.boxes[:, 3].max() <= 95 and 250 < found.boxes[:, 2].max() <= 299


@pytest.mark.slow
def test_evaluate_keeps_tiled_and_plain_detections_apart(tiny_run, tmp_path):
    command = ["evaluate", "--ckpt", tiny_run, "--split=test", "--out", tmp_path, "--json", tmp_path / "figures.json"]
    results = []
    for flags in ([], ["--tile=80"]):
        succeeds(*command, *flags)
        results.append(next(tmp_path.rglob("comp4_det_test_disc.txt")).read_text())

    assert results[0] != results[1]
    figures = oicr_jax.evaluate(tiny_run, split="test", tile=80, out=tmp_path)
    assert figures == json.loads((tmp_path / "figures.json").read_text())
    assert "--tile" in fails("evaluate", "--detections", tmp_path, "--data=scenes:12", "--tile=80")
