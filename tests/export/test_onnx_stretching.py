"""The start of the graph against Pillow, on photos with and without padding."""

import functools

import numpy as np
import onnx_ir as ir
import pytest
from PIL import Image

from oicr_jax.export.onnx.graph import Graph
from oicr_jax.export.onnx.stretching import photo_span, stretched
from tests.export.runtimes import RUNTIMES

SHAPE = (48, 64)
GREY = 114


@functools.cache
def compiled(runtime):
    graph = Graph()
    planes = graph.input(np.float32, (3, "height", "width"))
    down, across = (photo_span(graph, planes, axis) for axis in (1, 2))

    outputs = [graph.output(stretched(graph, planes, down, across, SHAPE), np.float32, (3, 64, 64))]
    outputs += [graph.output(x, np.int32, ()) for x in (down.start, across.start, down.size, across.size)]
    return runtime(ir.to_proto(ir.Model(graph.finish(outputs), ir_version=8)).SerializeToString())


def picture_and_place(runtime, image):
    picture, *place = compiled(runtime)(image.transpose(2, 0, 1).astype(np.float32) / 255)
    return picture.transpose(1, 2, 0), tuple(map(int, place))


def noise(height, width):
    """On black and white the filter overshoots, so it matters that Pillow clips between its two passes."""
    return 255 * np.random.default_rng(0).integers(0, 2, (height, width, 3), np.uint8)


def padded(photo, top, bottom, left, right):
    return np.pad(photo, [(top, bottom), (left, right), (0, 0)], constant_values=GREY)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_it_stretches_the_photo_as_pillow_does(runtime):
    random = np.random.default_rng(0)
    sizes = [(1, 1), (48, 64), (64, 48), (64, 64), (2, 900), (1201, 700), *random.integers(1, 300, (30, 2))]
    for height, width in sizes:
        photo = noise(height, width)
        rows, columns = sorted(SHAPE, reverse=bool(height > width))
        narrowed = Image.fromarray(photo).resize((columns, height), Image.Resampling.BICUBIC)
        expected = np.asarray(narrowed.resize((columns, rows), Image.Resampling.BICUBIC))

        for down, across in [(0, 0), random.integers(0, 100, 2)]:
            top, left = down // 2, across // 2
            picture, place = picture_and_place(runtime, padded(photo, top, down - top, left, across - left))
            errors = np.abs(picture[:rows, :columns] - expected)
            assert place == (top, left, height, width)
            assert errors.max() <= 2 and errors.mean() < 0.05 and np.isfinite(picture).all()


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_photos_own_grey_is_no_padding(runtime):
    grey_sky = padded(noise(20, 30), 9, 0, 0, 0)
    assert picture_and_place(runtime, grey_sky)[1] == (0, 0, 29, 30)
    assert picture_and_place(runtime, padded(grey_sky, 4, 4, 0, 0))[1] == (4, 0, 29, 30)

    all_grey = np.full((20, 30, 3), GREY, np.uint8)
    assert picture_and_place(runtime, all_grey)[1] == (0, 0, 20, 30)

    frame = padded(noise(20, 30), 5, 5, 0, 0)
    frame[0, 7, 2] += 1
    assert picture_and_place(runtime, frame)[1][0] == 0
