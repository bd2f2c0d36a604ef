import io
import json
import shutil
from pathlib import Path
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

import globox
import numpy as np
import pytest
import torchvision
import yaml
from PIL import Image
from pycocotools.coco import COCO

import oicr_jax
from oicr_jax.labelling.exports import FORMATS
from tests.helpers import fails, succeeds
from tests.labelling.outputs import read_back


@pytest.fixture
def holiday(scenes, tmp_path):
    folder = tmp_path / "holiday"
    (folder / "day 2").mkdir(parents=True)
    shutil.copy(scenes / "JPEGImages/test_000000.png", folder / "é&<a>.png")
    upright = Image.open(scenes / "JPEGImages/test_000001.png").crop((0, 0, 96, 80))
    upright.save(folder / "a.png")
    exif = Image.Exif()
    exif[0x0112] = 6
    upright.transpose(Image.Transpose.ROTATE_90).save(folder / "day 2/A.PNG", exif=exif)
    (folder / "broken.jpg").write_text("not a photo")
    return folder


def test_detector(tiny_run, holiday):
    detector = oicr_jax.Detector.load(tiny_run)
    from_file, turned = detector([str(holiday / "a.png"), holiday / "day 2/A.PNG"], threshold=0)
    for other in (turned, detector(np.asarray(Image.open(holiday / "a.png")), threshold=0)):
        np.testing.assert_equal(vars(other), vars(from_file))
    assert set(from_file.names) == set(detector.classes) and (np.diff(from_file.scores) <= 0).all()
    assert Image.open(io.BytesIO(from_file._repr_jpeg_())).size == (96, 80)
    assert (from_file.draw() != from_file.image).any() and len(detector(holiday / "a.png", threshold=1)) == 0
    with pytest.raises(oicr_jax.InputError, match="uint8"):
        detector(np.zeros((9, 9, 3)))


def test_exports_read_back_with_other_peoples_readers(tiny_run, holiday, tmp_path):
    out, formats = tmp_path / "found", [f"--format={name}" for name in FORMATS]
    assert "broken.jpg" in succeeds("predict", "--ckpt", tiny_run, holiday, "--out", out, "--threshold=0", *formats)
    found = json.loads((out / "detections.json").read_text())
    assert len(found["images"]) == 3 and len(found["failed"]) == 1
    coco = COCO(out / "coco/annotations.json")
    shutil.copytree(out / "voc", tmp_path / "VOCdevkit/VOC2012")
    voc = torchvision.datasets.VOCDetection(tmp_path, image_set="trainval")
    yolo_classes = yaml.safe_load((out / "yolo/data.yaml").read_text())["names"]
    tasks = json.loads((out / "label-studio/tasks.json").read_text())
    form = ElementTree.parse(out / "label-studio/interface.xml")
    for i, image in enumerate(found["images"]):
        names, boxes = ([d[key] for d in image["detections"]] for key in ("label", "box"))
        edges = np.array(boxes) + np.array([0, 0, 1, 1])
        assert Image.open(out / image["picture"]).size == voc[i][0].size == (image["width"], image["height"])

        annotations = coco.imgToAnns[i + 1]
        assert [coco.cats[a["category_id"]]["name"] for a in annotations] == names
        np.testing.assert_allclose([[x, y, x + w, y + h] for x, y, w, h in (a["bbox"] for a in annotations)], edges)
        objects = voc[i][1]["annotation"]["object"]
        assert [o["name"] for o in objects] == names
        assert [[int(value) - 1 for value in o["bndbox"].values()] for o in objects] == boxes
        label_file = (out / "yolo/labels" / image["picture"]).with_suffix(".txt")
        labelled = globox.Annotation.from_yolo_v5(label_file, image_size=voc[i][0].size).boxes
        assert [yolo_classes[int(box.label)] for box in labelled] == names
        np.testing.assert_allclose([box.ltrb for box in labelled], edges, atol=0.01)

        # By Label Studio's guide: percentages of the sides, and the names of the form's fields.
        (file,) = parse_qs(urlsplit(tasks[i]["data"]["image"]).query)["d"]
        size, regions = Image.open(out / "label-studio" / file).size, tasks[i]["predictions"][0]["result"]
        corners = [[v["x"], v["y"], v["x"] + v["width"], v["y"] + v["height"]] for v in (r["value"] for r in regions)]
        np.testing.assert_allclose(np.array(corners) * (size * 2) / 100, edges, atol=0.01)
        for region, name in zip(regions, names, strict=True):
            field = f"RectangleLabels[@name='{region['from_name']}'][@toName='{region['to_name']}']"
            assert region["value"][region["type"]] == [name] and form.findall(f"{field}/Label[@value='{name}']")

    assert all("segmentation" in a for a in coco.anns.values()) and all(c["supercategory"] for c in coco.cats.values())
    for path in (
        "coco",
        "coco/annotations.json",
        "voc",
        "yolo",
        "yolo/data.yaml",
        "label-studio",
        "label-studio/tasks.json",
    ):
        again = read_back(out / path)
        examples = {example.photo.name: example for example in again.examples}
        assert len(examples) == 3
        for image in found["images"]:
            example, names = examples[Path(image["picture"]).name], [d["label"] for d in image["detections"]]
            assert [again.classes[label] for label in example.objects.labels] == names
            assert {again.classes[tag] for tag in example.tags} == {*names}
            np.testing.assert_allclose(example.objects.boxes, [d["box"] for d in image["detections"]], atol=0.01)


def test_awkward_names_come_back(tiny_run, holiday, tmp_path):
    names = ["classes", "labels", "train", "val-photos", "a 1", "a+b %20", "a.jpg", "a", "e\u0301"]
    names += ["train/images/a", "val/a", "labels/a", "coco/a", "a.jpg/a", "JPEGImages/a", "x y/a", "CON/a"]
    paths = [tmp_path / f"{name}.png" for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(holiday / "a.png", path)
    formats = [f"--format={name}" for name in FORMATS]
    succeeds("predict", "--ckpt", tiny_run, *paths, "--out", out := tmp_path / "out", "--threshold=0", *formats)
    boxes = len(json.loads((out / "detections.json").read_text())["images"][0]["detections"])
    for name in FORMATS:
        again = read_back(out / name)
        assert [len(example.objects.labels) for example in again.examples] == [boxes] * len(names), name


def test_tags_choose_the_classes_and_give_classification_ap(tiny_run, holiday, tmp_path):
    (holiday / "tags.csv").write_text("file,tags\nday 2/A.PNG,Disc;cross\né&<a>.png,square\n")
    succeeds("predict", "--ckpt", tiny_run, "--tags", holiday / "tags.csv", "--out", tmp_path / "out", "--threshold=1")
    images = json.loads((tmp_path / "out/detections.json").read_text())["images"]
    assert [sorted(d["label"] for d in image["detections"]) for image in images] == [["cross", "disc"], ["square"]]
    output = succeeds("evaluate", "--ckpt", tiny_run, "--data", holiday / "tags.csv", "--out", tmp_path)
    assert "classification AP" in output and "no boxes to compare with" in output
    assert "Most confident" in (tmp_path / "report/index.html").read_text()


def test_photos_are_never_overwritten(tiny_run, holiday):
    assert "overwrite" in fails("predict", "--ckpt", tiny_run, holiday, "--out", holiday)
    assert "overwrite" in fails("predict", "--ckpt", tiny_run, holiday / "a.png", "--out", holiday / "day 2")
