"""Videos as cameras and FFmpeg write them. FFmpeg's own decoding is the reference."""

import json
import re
import shutil
import struct
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from oicr_jax.labelling import videos
from tests.helpers import blotches, succeeds

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg command")
MOVING = "-f lavfi -i testsrc=size=64x48:rate=20:duration=2"


def ffmpeg(arguments):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *arguments.split()], check=True)


@pytest.fixture(scope="module")
def stretched(tmp_path_factory):
    """An MP4 whose pixels are half as wide again as they are high."""
    folder = tmp_path_factory.mktemp("video")
    Image.fromarray(blotches(0, 48, 64)).save(folder / "a.png")
    ffmpeg(f"-i {folder}/a.png -vf setsar=3/2 -pix_fmt yuv420p {folder}/a.mp4")
    return (folder / "a.mp4").read_bytes()


@pytest.mark.parametrize("quarter_turns", range(4))
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_frames_are_turned_mirrored_and_stretched_as_shown(quarter_turns, is_mirrored, stretched, tmp_path):
    matrix = np.linalg.matrix_power([[0, 1], [-1, 0]], quarter_turns) @ np.diag([-1 if is_mirrored else 1, 1])
    a, b, c, d = (matrix << 16).ravel()
    start = stretched.index(b"tkhd") + 44
    path = tmp_path / "a.mp4"
    path.write_bytes(stretched[:start] + struct.pack(">5i", a, b, 0, c, d) + stretched[start + 20 :])

    ffmpeg(f"-i {path} {tmp_path}/shown.png")
    size = (48, 96) if quarter_turns % 2 else (96, 48)
    with videos.FrameReader() as reader:
        ours = reader.read(path, 0)
    assert np.abs(ours - np.int32(Image.open(tmp_path / "shown.png").resize(size))).mean() < 5


def test_a_variable_rate_is_drawn_at_the_right_times(quick):
    ffmpeg(f"{MOVING} -vf select=lt(t\\,0.25)+not(mod(n\\,10)) -fps_mode vfr clip.mkv")
    assert "cut short" not in succeeds(*quick, "clip.mkv", "--format=csv", "--every=1")
    images = json.loads(Path("found/detections.json").read_text())["images"]
    times = [0, 0.05, 0.1, 0.15, 0.2, 0.5, 1, 1.5]
    assert [image["seconds"] for image in images] == times
    assert Path("found/csv/counts.csv").read_text().splitlines()[-1].endswith(",7,1.5")

    pictures = [cv2.imread(f"found/{image['picture']}") for image in images]
    drawn = cv2.VideoCapture("found/clip.boxes.mp4")
    first_seen = {}
    while drawn.grab():
        frame = np.int32(drawn.retrieve()[1])
        shown = np.argmin([np.abs(frame - picture).mean() for picture in pictures])
        first_seen.setdefault(shown, drawn.get(cv2.CAP_PROP_POS_MSEC) / 1000)
    np.testing.assert_allclose([*first_seen.values()], times, atol=0.01)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", "-f lavfi -i sine=duration=3"),
        ("a.mp4", "-movflags faststart"),
        ("a.avi", "-vf select=not(mod(n\\,3))"),
    ],
)
def test_only_a_file_that_is_cut_short_is_called_so(name, options, tmp_path, capsys):
    path = tmp_path / name
    ffmpeg(f"{MOVING} {options} -q:v 1 -c:v mpeg4 {path}")
    videos.survey(path)
    assert not capsys.readouterr().err

    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    videos.survey(path)
    assert "cut short" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.ASF", "a.MTS", "a.ts", "a.wmv", "a.mpg", "a.flv", "a.mov", "b.avi"])
def test_a_video_in_a_folder_is_labelled_once_a_second(name, quick):
    ffmpeg(f"{MOVING} -r 25 {'-c:v libx264' if name == 'b.avi' else ''} photos/{name}")
    assert "in 3 photos and 2 frames" in succeeds(*quick, "photos")
    found = json.loads(Path("found/detections.json").read_text())
    assert [image["seconds"] for image in found["images"] if "frame" in image] == pytest.approx([0, 1], abs=0.05)

    drawn = Path("found", found["videos"][0]["drawn"])
    probe = ["ffprobe", "-v", "error", "-show_entries", "stream=codec_name,pix_fmt,nb_frames", "-of", "csv=p=0", drawn]
    assert subprocess.check_output(probe).split() == [b"h264,yuv420p,2"]


@pytest.mark.parametrize(("lost", "chosen"), [(0, [1, 20]), (20, [0, 21])])
def test_a_bad_frame_costs_only_itself(lost, chosen, tmp_path, capsys):
    path = tmp_path / "a.avi"
    ffmpeg(f"{MOVING} -c:v mjpeg {path}")
    with videos.FrameReader() as reader:
        last = reader.read(path, 39)

    content = bytearray(path.read_bytes())
    start, end = [*re.finditer(rb"(?s)\xff\xd8\xff.*?\xff\xd9", content)][lost].span()
    content[start:end] = bytes(end - start)
    path.write_bytes(content)

    times = videos.survey(path).times
    assert times == pytest.approx({number: number / 20 for number in range(40) if number != lost})
    assert videos.chosen_frames(times, None) == chosen
    assert "passed over 1 of its frames" in capsys.readouterr().err
    with videos.FrameReader() as reader:
        np.testing.assert_array_equal(reader.read(path, 39), last)
