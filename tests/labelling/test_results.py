"""Tables, crops, pictures and paths."""

import codecs
import csv
import dataclasses
import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from oicr_jax import Detections
from oicr_jax.data.photos import read_photo
from oicr_jax.labelling import captures, events, images
from oicr_jax.labelling.exports import tables
from oicr_jax.labelling.exports.prediction import Prediction, Season
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.tags import only_tagged
from tests.helpers import ROOT, blotches, fails, succeeds

OUT = Path("found")
FOUND = Detections(
    np.float32([[2, 3, 11, 7], [0, 0, 4, 4], [1, 1, 2, 2]]),
    np.float32([0.9, 0.4, 0.2]),
    np.array([1, 0, 2]),
    ("a", "b", "c"),
)


def rows(content, delimiter=","):
    assert content.startswith(codecs.BOM_UTF8)
    return [*csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=delimiter)]


def test_the_tables_agree_with_detections_json(quick):
    succeeds(*quick, "photos", "--format=csv", "--no-pictures")
    assert not [*OUT.rglob("*.jpg")]

    found = json.loads((OUT / "detections.json").read_text())
    boxes = [[i["file"], d["label"], d["score"], *d["box"]] for i in found["images"] for d in i["detections"]]
    header, *lines = rows((OUT / "csv/boxes.csv").read_bytes())
    assert header == ["file", "class", "score", "x1", "y1", "x2", "y2"]
    assert [[*line[:2], *map(float, line[2:])] for line in lines] == boxes

    header, *lines = rows((OUT / "csv/counts.csv").read_bytes())
    assert header == ["file", *found["classes"]]
    for image, (file, *counts) in zip(found["images"], lines, strict=True):
        labels = [d["label"] for d in image["detections"]]
        assert [file, *map(int, counts)] == [image["file"], *map(labels.count, found["classes"])]

    succeeds(*quick, "photos", "--format=csv", "--threshold=1")
    assert [line[1:] for line in rows((OUT / "csv/counts.csv").read_bytes())[1:]] == [["0"] * 4] * 3


@pytest.mark.parametrize("name", ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t=1", "a\n=1", "a;=1+1", 'a;"=1'])
def test_no_cell_is_a_formula(name):
    found = dataclasses.replace(FOUND, classes=(name, "猫, ねこ", 'a "b"'))
    taken = [captures.of_frame(Item(name, name, name, [], camera=name), found, (9, 9), may_show_people=False)]
    predictions = [Prediction({"file": name}, "a", 9, 9, found)]
    season = Season(predictions, found.classes, taken, [*events.records(taken, 30)], 0.5, Path(), None)
    for file, chunks in tables.files(season):
        content = b"".join(chunks)
        assert "猫, ねこ" in [cell for row in rows(content) for cell in row] or file == "photos.csv"
        for delimiter in ",;":
            assert not [cell for row in rows(content, delimiter) for cell in row if re.match(r"\s*[-=+@]", cell)]


def test_each_crop_shows_its_box_and_can_be_added_later(quick):
    succeeds(*quick, "photos")
    succeeds(*quick, "photos", "--crops")
    assert len([*OUT.glob("crops/*/*")]) == 6
    for image in json.loads((OUT / "detections.json").read_text())["images"]:
        for number, detection in enumerate(image["detections"], 1):
            x1, y1, x2, y2 = detection["box"]
            expected = Image.open(image["file"]).crop((x1, y1, x2 + 1, y2 + 1))
            crop = Image.open(OUT / "crops" / detection["label"] / f"{Path(image['file']).stem}_{number}.jpg")
            assert crop.size == expected.size
            assert np.abs(np.int32(crop.convert("L")) - np.int32(expected.convert("L"))).mean() < 4


def test_a_large_photo_is_drawn_small_and_exported_whole(quick):
    Image.fromarray(blotches(0, 40, 2 * images.PICTURE_SIDE)).save("wide.png")
    Image.fromarray(blotches(0, 16, 66_000)).save("too wide.png")
    said = succeeds(*quick, "wide.png", "too wide.png", "--format=coco")
    assert "too wide.png: too large to save as a JPEG" in said
    assert Image.open(OUT / "wide.jpg").size == (images.PICTURE_SIDE, 20)
    assert Image.open(OUT / "coco/images/wide.jpg").size == (2 * images.PICTURE_SIDE, 40)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_encoding_with_no_memory_left_is_an_error_and_no_crash():
    program = """if True:
        import resource, cv2, numpy as np
        from oicr_jax.inference import drawing
        image = np.zeros((6000, 6000, 3), np.uint8)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + image.nbytes // 2,) * 2)
        try:
            drawing.jpeg(image)
        except (MemoryError, cv2.error):
            print("refused")
    """
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=ROOT).stdout == b"refused\n"


def test_an_unjudged_class_is_boxed_only_above_the_threshold():
    assert only_tagged(FOUND, ["c"], 0.5, unjudged=["a", "b"]).names == ["b", "c"]
    assert only_tagged(FOUND, ["c"], 0.5).names == ["c"]


def test_the_documented_line_gives_supervision_our_detections():
    page = (ROOT / "docs/guides/deploy.md").read_text()
    (program,) = re.findall(r"```python\n(import supervision.*?)```", page, re.DOTALL)
    exec(program, variables := {"found": FOUND})
    detections = variables["detections"]
    assert detections.area.tolist() == [10 * 5, 5 * 5, 2 * 2]
    assert detections[detections.confidence > 0.3]["class_name"].tolist() == ["b", "a"]


def test_photos_in_a_folder_inside_out_are_found_again(quick):
    shutil.copytree("photos", "photos-in/out")
    for _ in range(2):
        assert "in 3 photos" in succeeds(*quick, "photos-in/out", "--out=photos-in", "--format=yolo")
        assert "in 3 photos" in succeeds(*quick, "photos", "--out=photos/found", "--format=yolo", "--crops")
    assert "overwrite" in fails(*quick, "photos/found/crops", "--out=photos/found")


@pytest.mark.parametrize(
    "prefix",
    [
        "deep/../../é 猫 [1]",
        *(pytest.param(p, marks=pytest.mark.slow) for p in ("photos/../é 猫 [1]", "~/é 猫 [1]", "link")),
    ],
)
def test_every_path_flag_takes_any_spelling(prefix, quick, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", os.fspath(tmp_path))
    real = Path("é 猫 [1]")
    shutil.copytree("photos", real / "photos")
    (real / "tags.csv").write_text("file,tags\nphotos/a.jpg,disc\n")
    Path("link").symlink_to(real)
    Path("deep").symlink_to(real / "photos")  # ".." leaves the folder that a link leads to

    for _ in range(2):
        succeeds("export", "--ckpt", quick[2], "--out", f"{prefix}/model")
        predict = ["predict", "--ckpt", f"{prefix}/model", "--threshold=0", "--format=coco"]
        assert "in 3 photos" in succeeds(*predict, f"{prefix}/photos", "--out", f"{prefix}/first")
        labels = ["--tags", f"{prefix}/tags.csv", "--boxes", f"{prefix}/first/coco"]
        assert "1 photos have a person's" in succeeds(*predict, *labels, "--out", f"{prefix}/second")
        prefix = real  # the same folders, by another name
    assert sorted(path.name for path in real.iterdir()) == ["first", "model", "photos", "second", "tags.csv"]


@pytest.mark.parametrize("mode", ["RGB", "P", "RGBA", "1"])
def test_a_tall_png_is_decoded_whole(mode, tmp_path):
    Image.fromarray(blotches(0, 600, 9)).convert(mode).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_photo(tmp_path / "a.png"), Image.open(tmp_path / "a.png").convert("RGB"))
