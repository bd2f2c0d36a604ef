import json

import numpy as np
import pytest

from oicr_jax import InputError
from tests.data import layouts
from tests.data.layouts import LAYOUTS, OBJECTS, TAGS, each, examine, photos, tags_of, voc, write, yolo


def boxes_of(parts):
    return [e.objects.boxes + np.array([0, 0, 1, 1]) for part in parts for e in part.examples]


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_tags_and_boxes(name, tmp_path):
    train = examine(write(tmp_path, LAYOUTS[name])).train
    assert tags_of(train) == TAGS and train[0].classes == ("cat", "dog", "sofa")
    assert train[0].has_boxes == (name in layouts.WITH_BOXES)
    if train[0].has_boxes:
        np.testing.assert_allclose(np.concatenate(boxes_of(train)), [row[2:] for row in layouts.ROWS], atol=1e-3)


@pytest.mark.parametrize(("name", "path"), [("coco apart", "labels/result.json"), ("voc apart", "annots")])
def test_labels_find_the_photos_beside_their_folder(name, path, tmp_path):
    assert tags_of(examine(write(tmp_path, LAYOUTS[name]) / path).train) == TAGS


SPLIT = {"train/a.jpg": None, "valid/a.jpg": None}
SPLIT_LAYOUTS = {
    "yolo": {"train/a.txt": yolo("a"), "valid/a.txt": yolo("b"), "_darknet.labels": "cat\ndog\nsofa"},
    "voc": {"train/a.xml": voc("a"), "valid/a.xml": voc("b")},
    "labelme": {"train/a.json": layouts.labelme("a"), "valid/a.json": layouts.labelme("b")},
    "roboflow": {
        f"{s}/_classes.csv": f"filename, cat, dog, sofa\na.jpg, {r}"
        for s, r in (("train", "0, 1, 1"), ("valid", "1, 0, 0"))
    },
    "two tables": {"train.csv": "file,tags\na.jpg,dog;sofa", "val.csv": "file,tags\na.jpg,cat"},
    "is_valid": {"all.csv": "fname,labels,is_valid\ntrain/a.jpg,dog;sofa,False\nvalid/a.jpg,cat,True"},
    "automl": {"all.csv": "TRAIN,gs://me/train/a.jpg,dog,sofa\nVALIDATION,gs://me/valid/a.jpg,cat"},
    "cvat": {
        "annotations.xml": '<annotations><image name="a.jpg" subset="Train"><tag label="dog"/><tag label="sofa"/>'
        '</image><image name="a.jpg" subset="Validation"><tag label="cat"/></image></annotations>'
    },
}


@pytest.mark.parametrize("name", SPLIT_LAYOUTS)
def test_splits_with_photos_of_one_name(name, tmp_path):
    found = examine(write(tmp_path, SPLIT | SPLIT_LAYOUTS[name])).as_json()
    assert found["train"] == {f"{tmp_path}/train/a.jpg": ["dog", "sofa"]}
    assert found["test"] == {f"{tmp_path}/valid/a.jpg": ["cat"]}


def test_yolo_tests_on_what_its_description_names(tmp_path):
    files = LAYOUTS["roboflow yolo"] | {"train/images/empty.jpg": None, "train/labels/gone.txt": yolo("a")}
    for split in ("valid", "test"):
        files |= {f"{split}/images/{split}.jpg": None, f"{split}/labels/{split}.txt": yolo("b")}
    found = examine(write(tmp_path, files) / "data.yaml")
    assert (tags_of(found.train), tags_of(found.test)) == (TAGS | {"empty": []}, {"valid": ["cat"]})
    assert {*found.skipped()} == {f"{tmp_path}/test/images/test.jpg", f"{tmp_path}/train/labels/gone.txt"}


def test_yaml_names_stay_text(tmp_path):
    description = {"data.yaml": "train: images\nnames: [no, 1.0, !!python/name:os.getcwd x]"}
    assert examine(write(tmp_path, LAYOUTS["ultralytics"] | description)).train[0].classes == ("1.0", "no", "x")


def test_turned_boxes(tmp_path):
    box = '<box label="dog" xtl="30" ytl="15" xbr="50" ybr="25" rotation="90"/>'
    value = {"x": 56.25, "y": 25, "width": 25, "height": 25, "rotation": 90, "rectanglelabels": ["dog"]}
    result = {"type": "rectanglelabels", "value": value, "original_width": 80, "original_height": 40}
    files = {"a.xml": f'<annotations><image name="b.jpg">{box}</image></annotations>', "b.jpg": None}
    write(tmp_path, files | {"a.json": [{"data": {"image": "b.jpg"}, "annotations": [{"result": [result]}]}]})
    for name in ("a.xml", "a.json"):
        np.testing.assert_allclose(boxes_of(examine(tmp_path / name).train), [[[35, 10, 45, 30]]], atol=1e-3)


def test_a_parquet_file_that_holds_its_photos(tmp_path):
    records = [
        {
            "image": {"bytes": layouts.jpeg(name), "path": "../../x.jpg"},
            "objects": layouts.hugging_face(name, layouts.CLASSES.index),
        }
        for name in OBJECTS
    ]
    features = {"objects": {"feature": {"category": {"_type": "ClassLabel", "names": layouts.CLASSES}}}}
    train = examine(write(tmp_path, {"data/train-00000-of-00001.parquet": layouts.parquet_of(records, features)})).train
    assert [*tags_of(train).values()] == [*TAGS.values()] and boxes_of(train)[1].tolist() == [[50, 10, 60, 30]]


CLASS_FOLDERS = {"dog/a.jpg": None, "train/b.jpg": None}


@pytest.mark.parametrize(
    "extra",
    [
        {"README.txt": "Pets", "notes.csv": "name,age\nRex,3", "info.json": {"version": 1}},
        {"credits.csv": "file,photographer\ndog/a.jpg,Ann"},
        {"found/detections.json": {"format_version": 1}, "found/voc/a.xml": voc("a"), "found/voc/a.jpg": None},
        {"check.json": {"train": {"dog/a.jpg": ["dog"]}}},
        {"dog/a.jpg": layouts.jpeg("a", xmp=layouts.xmp(["stock photo"]).encode())},
    ],
)
def test_what_does_not_disturb_class_folders(extra, tmp_path):
    write(tmp_path / "pets", CLASS_FOLDERS | extra)
    assert tags_of(examine(tmp_path / "pets").train) == {"a": ["dog"], "b": ["train"]}


def test_class_folders_inside_an_archives_folder(tmp_path):
    found = examine(
        write(tmp_path, {"pets/train/dog/a.jpg": None, "pets/train/cat/b.jpg": None, "pets/test/c.jpg": None})
    )
    assert tags_of(found.train) == {"a": ["dog"], "b": ["cat"]}
    assert found.skipped() == {f"{tmp_path}/pets/test/c.jpg": "in no class folder"}


def choices(name, **fields):
    results = [{"from_name": key, "type": "choices", "value": {"choices": [text]}} for key, text in fields.items()]
    return {"data": {"image": name}, "annotations": [{"result": results}]}


TWO_FIELDS = {"a.jpg": None, "x.json": [choices("a.jpg", animal="dog", weather="rain")]}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (photos("images/") | {"masks/a.png": None}, '"images" is no name of a class'),
        (photos("train/") | photos("test/"), "no folders of classes"),
        (photos("2023/") | photos("2024/"), '"2023" is no name of a class'),
        (photos("north/") | photos("south/") | {"north/a.txt": "a dog"}, r"a\.txt seems to hold labels"),
        (photos("north/") | {"via.json": {"x": {"filename": "a.jpg"}}}, r"via\.json seems to hold labels"),
        (photos() | {"x.csv": "file,tags\na.jpg,dog", "y.csv": "file,tags\nb.jpg,cat"}, r"x\.csv, .*y\.csv. Pass one"),
        (TWO_FIELDS, "animal, weather. Name it with --tag-column"),
        (LAYOUTS["labelimg"] | {"a.txt": "\n3 .5 .5 .1 .1"}, r"a\.txt, line 2.*one of the 3 classes"),
        (LAYOUTS["labelimg"] | {"a.txt": "0 10 10 40 30"}, "not fractions"),
        (LAYOUTS["ultralytics"] | {"data.yaml": "train: ../other\nnames: [a]"}, 'no photos at "../other"'),
        (each("annotations/day2/{}.xml", voc) | photos("images/day1/"), 'no image "day2/a.jpg"'),
        ({"day2/a.xml": voc("a"), "day2/b.jpg": None, "day1/a.jpg": None}, 'no image "a.jpg"'),
        ({"a.xml": voc("a"), "b.xml": voc("a"), "a.jpg": None}, "both lead to"),
        ({"annotations.xml": '<!DOCTYPE a [<!ENTITY e "x">]><annotations></annotations>'}, "entities"),
        ({"annotations.xml": "<annotations><track/></annotations>"}, "CVAT for images"),
    ],
)
def test_what_is_not_certain_is_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        examine(write(tmp_path / "set", files))


def test_the_flag_that_a_refusal_names_settles_it(tmp_path):
    assert tags_of(examine(write(tmp_path / "x", TWO_FIELDS), tag_column="animal").train) == {"a": ["dog"]}
    years = write(tmp_path / "y", {"2023/a.jpg": None, "2024/b.jpg": None})
    assert tags_of(examine(years, tag_column="folders").train) == {"a": ["2023"], "b": ["2024"]}


@pytest.mark.parametrize(
    ("name", "extra", "reason"),
    [
        ("voc apart", "pics/c.jpg", "has no XML file"),
        ("vott voc", "JPEGImages/c.jpg", "has no XML file"),
        ("coco apart", "images/c.jpg", "not in result.json"),
        ("labelme", "images/c.jpg", "has no JSON file"),
        ("xmp", "c.jpg", "has no keywords"),
        ("parquet", "more/c.jpg", "not in the table"),
    ],
)
def test_a_photo_with_no_labels_is_named(name, extra, reason, tmp_path):
    assert examine(write(tmp_path, LAYOUTS[name] | {extra: None})).skipped() == {str(tmp_path / extra): reason}


def test_the_shared_inputs(shared, monkeypatch):
    for name, case in json.loads((shared / "inputs/expected.json").read_text(encoding="utf-8")).items():
        monkeypatch.chdir(shared / "inputs" / name)
        if refusal := case.get("refusal_names"):
            with pytest.raises(InputError, match=refusal):
                examine(case["data"])
        if "train" in case:
            found = examine(case["data"]).as_json()["train"]
            assert {k: {*tags} for k, tags in found.items()} == {k: {*tags} for k, tags in case["train"].items()}, name
