"""The DINOv2 detector gives the same boxes alone, in batches, in an ensemble and in `evaluate`."""

import json
import re

import cv2
import jax
import numpy as np
import pytest
from PIL import ExifTags, Image

from oicr_jax import Detector
from oicr_jax.base import storage
from oicr_jax.config import changed
from oicr_jax.data.picture import Picture, Query
from oicr_jax.data.proposals import search
from oicr_jax.evaluation.run import evaluate_detector
from oicr_jax.inference import traces
from oicr_jax.inference.batches import PaddedBoxes
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.stream import Stream
from oicr_jax.recipes.loading import load_predictor, predictor_for
from oicr_jax.recipes.patches import detect
from tests.helpers import blotches, succeeds

PHOTOS = [blotches(seed, *size) for seed, size in enumerate([(84, 126), (126, 84), (60, 60), (20, 200), (84, 126)] * 2)]


@pytest.fixture(scope="module", params=[pytest.param(False, marks=pytest.mark.slow), True], ids=["searching", "fast"])
def ensemble(patch_run, request):
    return load_predictor([patch_run], fast=request.param)


def through(batches, images):
    return [found for _, found in batches(images, lambda image: (None, None if image is None else Picture.of(image)))]


def assert_same(found, expected):
    assert found.names == expected.names
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-5)
    np.testing.assert_allclose(found.boxes, expected.boxes, atol=0.01)


def test_batches_on_several_devices_give_what_single_photos_do(ensemble, monkeypatch):
    batches = Stream(predictor := predictor_for([ensemble.members[0].with_settings({"test.batch_size": 3})]))
    calls, run_batch, device_get = [], predictor.run_batch, jax.device_get
    monkeypatch.setattr(predictor, "run_batch", lambda *a: calls.append(a[1]) or run_batch(*a))
    monkeypatch.setattr(jax, "device_get", lambda x: calls.append("wait") or device_get(x))
    gap, *found = through(batches, [None, *PHOTOS])
    # Ten photos are four batches, dealt to both devices before the host first waits.
    assert gap is None and calls[:5] == [*jax.devices() * 2, "wait"]
    for photo, ours in zip(PHOTOS, found, strict=True):
        alone = ensemble.detect(Query(Picture.of(photo)))[FINAL]
        np.testing.assert_allclose(ours.best_scores(), alone.best_scores(), atol=1e-3)
        np.testing.assert_allclose(ours.boxes[0], alone.boxes[0], atol=0.1)
    for photo, ours in zip(PHOTOS[::-1], through(batches, PHOTOS[::-1]), strict=True):  # other company, the same bits
        np.testing.assert_array_equal(ours.boxes, found[[p is photo for p in PHOTOS].index(True)].boxes)


def test_a_run_paired_with_itself_is_the_run(ensemble):
    query = Query(Picture.of(PHOTOS[0]))
    alone = ensemble.detect(query, with_heads=True)
    twice = predictor_for(ensemble.members * 2).detect(query, with_heads=True)
    assert alone.keys() == twice.keys() == {FINAL, "midn", "refinement_1", "refinement_2", "refinement_3"}
    assert_same(twice[FINAL], alone[FINAL])
    np.testing.assert_allclose(twice["midn"].best_scores(), alone["midn"].best_scores(), atol=1e-5)


def test_evaluate_scores_the_boxes_that_users_get(ensemble, tmp_path):
    """The large photo is decoded at a reduced size."""
    for name, size in (("large", (801, 1203)), ("small", (84, 126))):
        cv2.imwrite(str(tmp_path / f"{name}.jpg"), blotches(1, *size))
    (tmp_path / "tags.csv").write_text(f"file,tags\nlarge.jpg,{ensemble.classes[0]}\nsmall.jpg,\n")
    (result,) = evaluate_detector(ensemble, str(tmp_path / "tags.csv"))
    for example, found in zip(result.dataset.examples, result.detections[FINAL], strict=True):
        assert_same(found, Detector(ensemble)(example.photo, threshold=0))


def test_a_mirrored_view_scores_mirrored_boxes(patch_run):
    predictor = load_predictor([patch_run], fast=True)
    prepared = predictor.prepare(Query(Picture.of(PHOTOS[1])))
    batch, _ = predictor.embed(jax.tree.map(lambda x: np.asarray(x)[None], prepared.arrays), prepared.static, None)
    photo = jax.tree.map(lambda x: np.asarray(x)[0], batch)
    network = predictor.blueprint.bind(predictor.members[0].weights)

    def scores(photo, boxes, flip=False):
        test = changed(predictor.config, {"test.flip": flip}).test
        score = jax.jit(lambda photo, boxes: detect.score(network, photo, boxes, test, room=1))
        return score(photo, PaddedBoxes.of(boxes, rows=2))[0].scores[FINAL]

    ((grid, extent),) = photo.scales
    mirror = np.zeros_like(grid)
    mirror[:, : extent[1]] = grid[:, : extent[1]][:, ::-1]
    boxes = np.float32([[3, 5, 47, 61], [50, 11, 80, 120]])
    mirrored_boxes = boxes[:, [2, 1, 0, 3]] * [-1, 1, -1, 1] + [83, 0, 83, 0]

    plain = scores(photo, boxes)
    mirrored = scores(photo._replace(scales=(detect.Features(mirror, extent),)), mirrored_boxes)
    both = scores(photo, boxes, flip=True)
    assert not np.allclose(plain, mirrored, rtol=1e-4)
    np.testing.assert_allclose(both, (plain + mirrored) / 2, rtol=1e-5)


def test_a_batch_lowers_for_cuda_with_no_way_back_to_the_host(ensemble):
    prepared = ensemble.prepare(Query(Picture.of(PHOTOS[0])))
    batch = jax.tree.map(lambda x: np.stack([x] * 8), prepared.arrays)

    def whole(*leaves):
        arrays = jax.tree.unflatten(jax.tree.structure(batch), leaves)
        return tuple(ensemble.run_batch(prepared._replace(arrays=arrays), None, False)[FINAL])

    ensemble.weights_on(None)  # before the trace, which would leave tracers in its cache
    text = jax.export.export(jax.jit(whole), platforms=["cuda"])(*jax.tree.leaves(batch)).mlir_module()
    assert not re.search(r"callback\b[^\"]|stablehlo\.(send|recv|infeed|outfeed)", text)
    assert set(re.findall(r"custom_call @([\w.]+)", text)) <= {"Sharding", "mhlo.topk", "mhlo.erf"}
    assert text.count("stablehlo.while") == 4  # layers, two merges and NMS: none runs over the photos


def test_a_stored_trace_serves_only_its_own_settings_and_code(patch_run, tmp_path, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(tmp_path))
    member, traced, of_photo = load_predictor([patch_run], fast=True).members[0], [], detect.detect
    plain = through(Stream(predictor_for([member])), PHOTOS[:1])[0]
    monkeypatch.setattr(detect, "detect", lambda *a: traced.append(1) or of_photo(*a))

    def is_traced(member, is_plain=True):
        traced.clear()
        (ensemble := predictor_for([member])).cache_traces()
        (found,) = through(Stream(ensemble), PHOTOS[:1])
        assert (len(found) == len(plain) and np.allclose(found.boxes, plain.boxes, atol=1e-3)) == is_plain
        return bool(traced)

    assert is_traced(member) and not is_traced(member)
    (entry,) = storage.entries("compiled")
    entry.path.write_bytes(entry.path.read_bytes()[:-100])
    assert is_traced(member) and is_traced(member.with_settings({"test.nms_threshold": 0.9}), is_plain=False)
    monkeypatch.setattr(traces, "code_digest", lambda: "a fork's")
    assert is_traced(member)


def test_a_large_turned_jpeg_is_decoded_small_and_boxed_in_its_own_pixels(patch_run, tmp_path, monkeypatch):
    monkeypatch.delattr(search, "selective_search")
    exif, path = Image.Exif(), tmp_path / "large.jpg"
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(blotches(0, 801, 1203)).save(path, exif=exif)
    options = "--fast", "--threshold=0", "--format=coco"
    succeeds("predict", "--ckpt", patch_run, path, *options, "--out", out := tmp_path / "out")
    (written,) = json.loads((out / "detections.json").read_text())["images"]
    assert (
        (written["height"], written["width"]) == cv2.imread(str(out / "coco/images/large.jpg")).shape[:2] == (1203, 801)
    )
    assert cv2.imread(str(out / "large.jpg")).shape[:2] == (151, 101)
    found = Detector.load(patch_run, fast=True)(path, threshold=0)
    assert found.image.shape[:2] == (1203, 801) and 700 < found.boxes[:, 2].max() <= 800 < found.boxes[:, 3].max()
    np.testing.assert_allclose([one["box"] for one in written["detections"]], found.boxes, atol=0.1)
