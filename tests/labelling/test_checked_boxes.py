"""`predict --boxes`, and YOLO's validation split."""

import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from PIL import Image
from pycocotools.coco import COCO

from oicr_jax.labelling.exports import FORMATS
from tests.helpers import blotches, fails, succeeds
from tests.labelling.outputs import images_by_file, new_photo, read_back

OUT = Path("found")


def correct(boxes):
    """Writes corrected.json, with renamed copies of photos. `boxes` gives each photo's (class, x, y, width, height)."""
    Path("corrected").mkdir(exist_ok=True)
    names = sorted({name for own in boxes.values() for name, *_ in own})
    images = []
    annotations = []
    for number, (photo, own) in enumerate(boxes.items()):
        copy = shutil.copy(photo, f"corrected/{number}-upload{Path(photo).suffix}")
        images.append({"id": number, "file_name": Path(copy).name, "width": 32, "height": 24})
        annotations += [{"image_id": number, "category_id": names.index(name), "bbox": box} for name, *box in own]

    categories = [{"id": number, "name": name} for number, name in enumerate(names)]
    dataset = {"images": images, "annotations": annotations, "categories": categories}
    Path("corrected/corrected.json").write_text(json.dumps(dataset))
    return "--boxes=corrected/corrected.json"


def labelled():
    return {Path(image["file"]).name: image for image in json.loads((OUT / "detections.json").read_text())["images"]}


def listed(name):
    return {Path(line).stem for line in (OUT / "yolo" / name).read_text().splitlines()}


def test_a_persons_boxes_are_written_unchanged_and_marked(quick):
    succeeds(*quick, "photos")
    models = labelled()["c.jpg"]["detections"]

    boxes = correct({"photos/a.jpg": [("Disc", 2.25, 3, 10.5, 8), ("heron", 0, 0, 32, 24)], "photos/b.png": []})
    said = succeeds(*quick, "photos", boxes, *(f"--format={name}" for name in (*FORMATS, "csv")))
    assert "does not know heron" in said
    assert "2 photos have a person's boxes" in said

    expected = [[2.25, 3, 11.75, 10], [0, 0, 31, 23]]
    images = labelled()
    assert [(d["label"], d["box"]) for d in images["a.jpg"]["detections"]] == [
        ("disc", expected[0]),
        ("heron", expected[1]),
    ]
    assert images["b.png"]["detections"] == []
    assert images["c.jpg"]["detections"] == models
    for name in FORMATS:
        again = read_back(OUT / name)
        (objects,) = (example.objects for example in again.examples if example.photo.name == "a.jpg")
        assert [again.classes[label] for label in objects.labels] == ["disc", "heron"]
        np.testing.assert_allclose(objects.boxes, expected, atol=0.5 if name == "voc" else 0.001)

    marks = ["person", "person", "model"]
    coco = COCO(OUT / "coco/annotations.json")
    tasks = json.loads((OUT / "label-studio/tasks.json").read_text())
    with (OUT / "csv/counts.csv").open(encoding="utf-8-sig") as file:
        assert [row["labelled_by"] for row in csv.DictReader(file)] == marks
    assert [image["labelled_by"] for image in images.values()] == marks
    assert [image["labelled_by"] for image in coco.imgs.values()] == marks
    assert ["score" in annotation for annotation in coco.anns.values()] == [False, False, True, True]
    assert [ElementTree.parse(OUT / f"voc/Annotations/{stem}.xml").findtext("labelled_by") for stem in "abc"] == marks
    assert [[*task][1:] for task in tasks] == [["annotations"], ["annotations"], ["predictions"]]
    assert listed("checked-photos.txt") == {"a", "b"}


def test_more_corrections_redo_only_their_photos(quick):
    succeeds(*quick, "photos", correct({"photos/a.jpg": [("disc", 1, 1, 9, 9)]}))
    assert "Resuming: 2 of 3" in succeeds(*quick, "photos", correct({"photos/a.jpg": [("disc", 2, 2, 9, 9)]}))
    assert labelled()["a.jpg"]["detections"][0]["box"] == [2, 2, 10, 10]
    assert "none of its photos" in fails(*quick, "photos/c.jpg", "--boxes=corrected/corrected.json")


def test_corrections_in_label_studio_come_back_into_the_same_folder(quick):
    succeeds(*quick, "photos", "--format=label-studio")
    task = json.loads((OUT / "label-studio/tasks.json").read_text())[1]  # the PNG, whose copy is a JPEG
    region = task.pop("predictions")[0]["result"][0]
    region["value"] |= {"x": 25, "y": 25, "width": 50, "height": 50}
    (corrected := OUT / "label-studio/export.json").write_text(
        json.dumps([task | {"annotations": [{"result": [region]}]}])
    )

    succeeds(*quick, "photos", "--boxes", corrected, "--format=label-studio", "--format=yolo")
    assert [d["box"] for d in labelled()["b.png"]["detections"]] == [[8, 6, 23, 17]]


def test_tags_say_that_their_boxes_are_not_used(quick):
    boxes = correct({"photos/a.jpg": [("disc", 2, 3, 10, 8)]})
    assert "add --boxes" in succeeds(*quick, "--tags=corrected/corrected.json")
    assert "add --boxes" not in succeeds(*quick, "--tags=corrected/corrected.json", boxes)


@pytest.mark.parametrize(("checked", "in_val"), [(0, 6), (9, 6), (10, 5)])
def test_yolo_validates_on_photos_that_it_does_not_train_on(checked, in_val, quick):
    paths = [f"photos/{number}.png" for number in range(27)]
    for seed, path in enumerate(paths, 10):
        Image.fromarray(blotches(seed, 24, 32)).save(path)
    boxes = [correct({path: [("disc", 2, 3, 10, 8)] for path in paths[:checked]})] if checked else []
    succeeds(*quick, "photos", "--format=yolo", "--no-pictures", *boxes)

    description = yaml.safe_load((OUT / "yolo/data.yaml").read_text())
    train = listed(description["train"])
    val = listed(description["val"])
    assert (len(train), len(val), len(train | val)) == (30 - in_val, in_val, 30)
    if checked == 10:
        assert val < listed("checked-photos.txt")


@pytest.mark.parametrize("twins", [("cam1/a.jpg", "cam2/a.jpg"), ("x.png", "y.png")])
def test_identical_copies_each_keep_their_own_boxes(twins, quick):
    for number, name in enumerate(twins):
        new_photo(f"twins/{name}", 7, Artist=f"camera {number}")
    succeeds(*quick, "twins", "--format=coco", "--out=first")
    dataset = json.loads(Path("first/coco/annotations.json").read_text())
    dataset["annotations"] = [{"image_id": i, "category_id": 1, "bbox": [i, i, 9, 9]} for i in (1, 2)]
    Path("first/coco/annotations.json").write_text(json.dumps(dataset))

    succeeds(*quick, "twins", "--boxes=first/coco")
    assert [[d["box"] for d in image["detections"]] for image in images_by_file().values()] == [
        [[1, 1, 9, 9]],
        [[2, 2, 10, 10]],
    ]


def test_identical_copies_that_no_name_tells_apart_get_nobodys_boxes(quick):
    shutil.copy("photos/a.jpg", "photos/twin.jpg")
    boxes = {"photos/a.jpg": [("disc", 1, 1, 9, 9)], "photos/twin.jpg": [], "photos/c.jpg": []}
    assert "do not tell" in succeeds(*quick, "photos", correct(boxes))
    assert [image["labelled_by"] for image in labelled().values()] == ["model", "model", "person", "model"]


def test_a_persons_boxes_stay_until_they_are_replaced(quick):
    succeeds(*quick, "photos", correct({"photos/a.jpg": [("heron", 1, 1, 9, 9)]}))
    before = labelled()
    succeeds(*quick, "photos/a.jpg")
    succeeds(*quick, "photos/c.jpg")
    assert labelled() == before

    succeeds(*quick, "photos", "--replace")
    assert "labelled_by" not in labelled()["a.jpg"]
