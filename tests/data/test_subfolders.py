"""Exports that keep the photos' folders, in which the same names recur."""

import random
from urllib.parse import quote

import pytest

from oicr_jax import InputError
from oicr_jax.data.readers import open_data
from tests.data.layouts import write

ROUNDS = 30
FOLDERS = ("cam1", "cam 2", "cam_2", "train", "val", "test", "images", "labels", "Annotations", "JPEGImages", "data")
NAMES = ("IMG_0001", "IMG_0001", "x.y", "photo 1", "train", "classes")


def coco(stems):
    return {f"images/{stem}.jpg": b"" for stem in stems} | {
        "annotations.json": {
            "categories": [{"id": i, "name": f"c{i}"} for i in range(len(stems))],
            "images": [{"id": i, "file_name": f"{s}.jpg", "width": 80, "height": 40} for i, s in enumerate(stems)],
            "annotations": [{"image_id": i, "category_id": i, "bbox": [1, 1, 9, 9]} for i in range(len(stems))],
        }
    }


def yolo(stems):
    classes = [f"c{i}" for i in range(len(stems))]
    return {
        **{f"images/{stem}.jpg": b"" for stem in stems},
        **{f"labels/{stem}.txt": f"{i} 0.5 0.5 0.2 0.2\n" for i, stem in enumerate(stems)},
        "train-photos.txt": "".join(f"./images/{stem}.jpg\n" for stem in stems[1:]),
        "val-photos.txt": f"./images/{stems[0]}.jpg\n",
        "classes.txt": "\n".join(classes),
        "data.yaml": f"train: train-photos.txt\nval: val-photos.txt\nnames: {classes}\n",
    }


def voc(stems):
    box = "<bndbox><xmin>1</xmin><ymin>1</ymin><xmax>9</xmax><ymax>9</ymax></bndbox>"
    annotation = "<annotation><filename>{}.jpg</filename><object><name>c{}</name>{}</object></annotation>"
    return {
        **{f"JPEGImages/{stem}.jpg": b"" for stem in stems},
        **{f"Annotations/{stem}.xml": annotation.format(stem, i, box) for i, stem in enumerate(stems)},
        "ImageSets/Main/trainval.txt": "\n".join(stems),
    }


def label_studio(stems):
    def task(i, stem):
        value = {"x": 1, "y": 1, "width": 9, "height": 9, "rectanglelabels": [f"c{i}"]}
        result = {"from_name": "label", "type": "rectanglelabels", "value": value}
        image = f"/data/local-files/?d=images/{quote(stem)}.jpg"
        return {"data": {"image": image}, "annotations": [{"result": [result]}]}

    tasks = [task(i, stem) for i, stem in enumerate(stems)]
    return {f"images/{stem}.jpg": b"" for stem in stems} | {"tasks.json": tasks, "interface.xml": "<View/>"}


@pytest.mark.parametrize("export", [coco, yolo, voc, label_studio])
def test_each_label_finds_its_own_photo(export, tmp_path, capsys):
    rng = random.Random(0)
    for round_ in range(ROUNDS):
        folders = rng.sample(FOLDERS, 3)
        paths = ["/".join([*rng.choices(folders, k=rng.randrange(3)), rng.choice(NAMES)]) for _ in range(8)]
        stems = [*dict.fromkeys(paths)][: rng.randrange(2, 9)]
        root = write(tmp_path / str(round_) / rng.choice(["export", *folders]), export(stems))
        photos = root / ("JPEGImages" if export is voc else "images")

        reader = open_data(str(root))
        parts = [*map(reader.read, reader.splits())]
        found = {e.photo: [part.classes[tag] for tag in e.tags] for part in parts for e in part.examples}
        assert found == {photos / f"{stem}.jpg": [f"c{i}"] for i, stem in enumerate(stems)}, stems
        assert not capsys.readouterr().err, stems


def test_a_photo_with_no_xml_is_named_though_its_namesake_has_one(tmp_path):
    lists = {"ImageSets/Main/trainval.txt": "cam1/a", "ImageSets/Main/test.txt": "cam1/x"}
    write(tmp_path, voc(["cam1/a", "cam1/x"]) | lists | {"JPEGImages/cam2/x.jpg": b""})
    skipped = open_data(str(tmp_path)).read("trainval").skipped
    assert skipped == {str(tmp_path / "JPEGImages/cam2/x.jpg"): "has no XML file"}


@pytest.mark.parametrize("export", [coco, voc, label_studio])
def test_a_missing_photos_labels_do_not_go_to_its_namesake(export, tmp_path):
    write(tmp_path, export(["x", "cam 1/x", "cam 2/x"]))
    next(tmp_path.glob("*/cam 2/x.jpg")).unlink()
    with pytest.raises(InputError, match=r"cam( |%20)2/x"):
        reader = open_data(str(tmp_path))
        reader.read(reader.splits()[0])
