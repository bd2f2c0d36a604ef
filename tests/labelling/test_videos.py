import json

import cv2
import numpy as np
from PIL import Image

import oicr_jax
from tests.helpers import fails, succeeds
from tests.labelling.outputs import read_back


def frames_of(path):
    capture = cv2.VideoCapture(str(path))
    return [frame[..., ::-1] for _, frame in iter(lambda: (capture.grab() or None) and capture.retrieve(), None)]


def test_every_nth_frame_is_labelled_as_a_photo_would_be(tiny_run, scenes, tmp_path):
    shown = [np.asarray(Image.open(path)) for path in sorted(scenes.glob("JPEGImages/trainval_*"))[:7]]
    writer = cv2.VideoWriter(str(clip := tmp_path / "a clip.AVI"), cv2.VideoWriter.fourcc(*"FFV1"), 12, (96, 96))
    for frame in shown:
        writer.write(frame[..., ::-1].copy())  # FFV1 loses nothing
    writer.release()
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile 'a clip.AVI'\n")
    (tmp_path / "cut.avi").write_bytes(clip.read_bytes()[:40])
    out, command = tmp_path / "out", ["predict", "--ckpt", tiny_run, "--threshold=0", "--format=yolo", clip]
    assert "in 3 frames" in succeeds(*command, tmp_path / "list.mp4", tmp_path / "cut.avi", "--every=3", "--out", out)

    found, detector = json.loads((out / "detections.json").read_text()), oicr_jax.Detector.load(tiny_run)
    assert [(image["frame"], image["seconds"]) for image in found["images"]] == [(0, 0), (3, 0.25), (6, 0.5)]
    assert ["cannot be read as a video" in message for message in found["failed"]] == [True, True]
    drawn = out / found["videos"][0]["drawn"]
    assert cv2.VideoCapture(str(drawn)).get(cv2.CAP_PROP_FPS) == 4
    expected = detector(shown[::3], threshold=0)
    for number, (image, frame) in enumerate(zip(found["images"], frames_of(drawn), strict=True)):
        np.testing.assert_allclose([d["score"] for d in image["detections"]], expected[number].scores, atol=1e-6)
        candidates = [*(one.draw() for one in expected), shown[3 * number]]
        assert np.argmin([np.abs(frame.astype(int) - other).mean() for other in candidates]) == number
    assert len(read_back(out / "yolo").examples) == 3

    assert "Resuming: 3 of 5" in succeeds(*command, "--every=2", "--out", out)
    assert len(frames_of(drawn)) == 5
    succeeds(*command, "--every=2", "--replace", "--out", out)
    assert len(frames_of(drawn)) == 4 and not [*out.rglob("*000003*")]
    assert "--every 0" in fails(*command, "--every=0")
