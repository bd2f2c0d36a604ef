"""The DINOv2 detector's batches, against one photo at a time through `Ensemble.detect`."""

import json
import re

import cv2
import jax
import numpy as np
import pytest
from PIL import ExifTags, Image

from oicr_jax import Detector
from oicr_jax.base import storage
from oicr_jax.data.proposals import search
from oicr_jax.inference import traces
from oicr_jax.inference.batched import BatchedDetector
from oicr_jax.inference.ensemble import Ensemble
from oicr_jax.inference.stream import Picture, Stream, detect_in
from oicr_jax.models.backbones.dinov2.layers import attention
from oicr_jax.models.weights import under
from tests.helpers import blotches, succeeds

PHOTOS = [blotches(seed, *size) for seed, size in enumerate([(84, 126), (126, 84), (60, 60), (20, 200), (84, 126)] * 2)]


@pytest.fixture(scope="module", params=[False, True], ids=["searching", "fast"])
def ensemble(patch_run, request):
    return Ensemble.load([patch_run], fast=request.param)


def through(batches, images):
    return [found for _, found in batches(images, lambda image: (None, None if image is None else Picture.of(image)))]


def test_batches_on_several_devices_give_what_single_photos_do(ensemble, monkeypatch):
    batches, calls = Stream(ensemble), []
    monkeypatch.setattr(ensemble.batched, "batch_size", 3)
    heads, device_get = batches.batched.heads, jax.device_get
    monkeypatch.setattr(batches.batched, "heads", lambda *a: calls.append(next(iter(a[1].devices()))) or heads(*a))
    monkeypatch.setattr(jax, "device_get", lambda x: calls.append("wait") or device_get(x))
    gap, *found = through(batches, [None, *PHOTOS])
    # Ten photos are four batches, dealt to both devices before the host first waits.
    assert gap is None and calls[:5] == [*jax.devices() * 2, "wait"]
    for photo, ours in zip(PHOTOS, found, strict=True):
        alone = detect_in(ensemble, photo)
        np.testing.assert_allclose(ours.best_scores(), alone.best_scores(), atol=1e-3)
        np.testing.assert_allclose(ours.boxes[0], alone.boxes[0], atol=0.1)
    for photo, ours in zip(PHOTOS[::-1], through(batches, PHOTOS[::-1]), strict=True):  # other company, the same bits
        np.testing.assert_array_equal(ours.boxes, found[[p is photo for p in PHOTOS].index(True)].boxes)


def test_a_batch_lowers_for_cuda_with_no_way_back_to_the_host(ensemble):
    detector, weights = ensemble.batched, ensemble.members[0].weights
    patches, layout = jax.tree.map(lambda x: np.stack([x] * 8), detector.prepare(PHOTOS[0], (84, 126)))

    def whole(weights, patches, layout):
        _, grids = detector.grids(attention, 5, under("backbone", weights), patches, layout.extent)
        return tuple(detector.heads(weights, grids, layout))

    text = jax.export.export(jax.jit(whole), platforms=["cuda"])(weights, patches, layout).mlir_module()
    assert not re.search(r"callback\b[^\"]|stablehlo\.(send|recv|infeed|outfeed)", text)
    assert set(re.findall(r"custom_call @([\w.]+)", text)) <= {"Sharding", "mhlo.topk", "mhlo.erf"}
    assert text.count("stablehlo.while") == 4  # layers, two merges and NMS: none runs over the photos


def test_a_stored_trace_serves_only_its_own_settings_and_code(patch_run, tmp_path, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(tmp_path))
    member, traced, survivors = Ensemble.load([patch_run], fast=True).members[0], [], BatchedDetector._survivors
    plain = through(Stream(Ensemble([member])), PHOTOS[:1])[0]
    monkeypatch.setattr(BatchedDetector, "_survivors", lambda *a: traced.append(1) or survivors(*a))

    def is_traced(member, is_plain=True):
        traced.clear()
        (ensemble := Ensemble([member])).batched.cache_trace()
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
