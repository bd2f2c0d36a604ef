"""Other tools' ways to write boxes, splits and the names of photos, and files that are not read."""

import json
import random
import re

import numpy as np
import pytest

from oicr_jax import InputError
from oicr_jax.data.readers import box_dialects, open_data
from tests.data import layouts
from tests.data.layouts import LAYOUTS, examine, photos, read_tags, tags_of, write
from tests.helpers import fails, succeeds

BOX = [40, 8, 72, 36]  # on the edges of pixels, in a photo of 80 x 40


def coco(*annotations, **image):
    return {
        "x.json": {
            "images": [{"id": 1, "file_name": "a.jpg", **image}],
            "categories": [{"id": 1, "name": "dog"}],
            "annotations": [{"image_id": 1, "category_id": 1, **fields} for fields in annotations],
        }
    }


def voc(content):
    return {"a.xml": f"<annotation><object><name>dog</name>{content}</object></annotation>"}


def bndbox(*corners):
    return "<bndbox><xmin>{}</xmin><ymin>{}</ymin><xmax>{}</xmax><ymax>{}</ymax></bndbox>".format(*corners)


def yolo(row):
    return {"a.txt": f"0 {row}", "classes.txt": "dog"}


def objects(bbox):
    return {"metadata.jsonl": json.dumps({"file_name": "a.jpg", "objects": {"bbox": [bbox], "category": ["dog"]}})}


QUARTER_TURN = "<attributes><attribute><name>rotation</name><value>90.0</value></attribute></attributes>"
CREATE_ML = {"label": "dog", "coordinates": {"x": 56, "y": 22, "width": 32, "height": 28}}
BOXES = {
    "coco in fractions": coco({"bbox": [0.5, 0.2, 0.4, 0.7]}),
    "coco in fractions, with a size": coco({"bbox": [0.5, 0.2, 0.4, 0.7]}, width=80, height=40),
    "coco in corners": coco({"bbox": BOX}),
    "coco in fractions of corners": coco({"bbox": [0.5, 0.2, 0.9, 0.9]}),
    "coco with a centre": coco({"bbox": [0.7, 0.55, 0.4, 0.7]}),
    "coco turned": coco({"bbox": [42, 6, 28, 32], "attributes": {"rotation": 90}}),
    "coco with an outline alone": coco({"bbox": [], "segmentation": [[40, 8, 72, 8, 50, 36]]}),
    "coco with a mask": coco({"bbox": [40, 8, 32, 28], "iscrowd": 1, "segmentation": {"counts": "", "size": []}}),
    "objects in corners": objects(BOX),
    "objects in fractions": objects([0.5, 0.2, 0.4, 0.7]),
    "voc in fractions": voc(bndbox(0.5, 0.2, 0.9, 0.9)),
    "voc turned": voc(bndbox(43, 7, 70, 38) + QUARTER_TURN),
    "rolabelimg": voc("<robndbox><cx>56</cx><cy>22</cy><w>28</w><h>32</h><angle>1.570796</angle></robndbox>"),
    "yolo with a score": yolo(".7 .55 .4 .7 .93"),
    "yolo with a track": yolo(".7 .55 .4 .7 12"),
    "yolo with both": yolo(".7 .55 .4 .7 .93 1"),
    "yolo with both, the track first": yolo(".7 .55 .4 .7 7 .93"),
    "yolo's outline with a score": yolo(".5 .2 .9 .2 .9 .9 .5 .9 .93"),
    "yolo's outline with both": yolo(".5 .2 .9 .2 .9 .9 .5 .9 .93 7"),
    "yolo with keypoints": yolo(".7 .55 .4 .7 .6 .5 2 0 0 0"),
    "sides under the titles of corners": {"x.csv": "file,label,xmin,ymin,xmax,ymax\na.jpg,dog,40,8,32,28"},
    "corners under the titles of sides": {"x.csv": "file,label,x,y,w,h\na.jpg,dog,40,8,72,36"},
    "automl": {"x.csv": "TRAIN,gs://x/a.jpg,dog,.5,.2,,,.9,.9,,"},
    "automl with four corners": {"x.csv": "gs://x/a.jpg,dog,.5,.2,.9,.2,.9,.9,.5,.9"},
    "a table with a centre": {"x.csv": "file,label,x,y,w,h\na.jpg,dog,.7,.55,.4,.7"},
    "a table with an angle": {"x.csv": "file,label,cx,cy,w,h,angle\na.jpg,dog,56,22,28,32,90"},
    "corners in a cell": {"x.csv": f'file,label,bbox\na.jpg,dog,"{BOX}"'},
    "keras": {"_annotations.txt": "a.jpg 40,8,72,36,0", "_classes.txt": "dog"},
    "create ml": {"x.json": [{"image": "a.jpg", "annotations": [CREATE_ML]}]},
}


@pytest.mark.parametrize("name", BOXES)
def test_each_dialect_gives_the_same_box(name, tmp_path):
    found = examine(write(tmp_path, BOXES[name] | {"a.jpg": None})).as_json()
    assert found["train"] == {f"{tmp_path}/a.jpg": ["dog"]}
    assert found["boxes"] == {f"{tmp_path}/a.jpg": [{"class": "dog", "box": pytest.approx([40, 8, 71, 35], abs=0.02)}]}


@pytest.mark.parametrize("form", [box_dialects.SIDES, box_dialects.CORNERS, box_dialects.CENTRE])
@pytest.mark.parametrize("scale", [(1, 1), (640, 480)])
def test_random_boxes_show_their_form(form, scale):
    rng = np.random.default_rng(0)
    for _ in range(20):
        low, high = np.sort(rng.random((2, 30, 2)), axis=0) * scale
        pairs = {box_dialects.SIDES: (low, high - low), box_dialects.CORNERS: (low, high)}
        numbers = np.hstack(pairs.get(form, ((low + high) / 2, high - low)))
        assert box_dialects.dialect_of(numbers, lambda _: (480, 640)) == (form, scale == (1, 1))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (coco({"bbox": [300, 200, 100, 100]}), "leave their photos"),
        (coco({"bbox": [40, 8, 32, 28, 0.5]}), "5 numbers"),
        ({"x.csv": "a.jpg,dog,.5,.2,,,.9,.9\na.jpg,dog,.1,.2,,,.9,.9\na.jpg,dog,n/a,.2,,,.9,.9"}, "line 3"),
        (yolo(".7 .55 .4 .7 -0.6"), "turned box"),
    ],
)
def test_boxes_that_fit_no_form_are_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        examine(write(tmp_path, files | {"a.jpg": None}))


def test_a_real_crowd_stays_one(tmp_path):
    crowd = {"bbox": [1, 1, 30, 30], "iscrowd": 1, "segmentation": {"counts": [], "size": []}}
    (example,) = examine(write(tmp_path, coco(crowd, {"bbox": [5, 5, 9, 9]}) | {"a.jpg": None})).train[0].examples
    assert example.objects.difficult.tolist() == [True, False]


def in_folders(train, test):
    return {f"{train}/dog/a.jpg": None, f"{train}/cat/b.jpg": None, f"{test}/dog/c.jpg": None}


def in_column(title, *cells):
    rows = [f"{n}.jpg,{tag},{cell}" for n, tag, cell in zip("abcd", ["dog", "cat", "dog", "cat"], cells, strict=False)]
    return {"x.csv": "\n".join([f"file,tags,{title}", *rows])} | dict.fromkeys(["a.jpg", "b.jpg", "c.jpg", "d.jpg"])


@pytest.mark.parametrize(
    "files",
    [
        in_folders("Training Set", "Validation Set"),
        in_folders("seg_train/seg_train", "seg_test/seg_test"),
        in_folders("train", "dev"),
        in_folders("训练集", "测试集"),
        {"dog/train/a.jpg": None, "cat/train/b.jpg": None, "dog/test/c.jpg": None},
        {"dog/a.jpg": None, "cat/b.jpg": None, "validation/dog/c.jpg": None},
        in_column("train,val,test", "1,0,0", "1,0,0", "0,0,1", "0,1,0"),
        in_column("split", "Train", "training", "VALIDATE"),
        in_column("usage", "train", "train", "eval"),
        in_column("part", "train", "train", "test", "later"),
    ],
    ids=lambda files: next(iter(files)),
)
def test_splits_in_any_spelling(files, tmp_path):
    found = examine(write(tmp_path, files))
    assert (tags_of(found.train), tags_of(found.test)) == ({"a": ["dog"], "b": ["cat"]}, {"c": ["dog"]})


def test_classes_that_sound_like_splits(tmp_path):
    write(tmp_path, {"toy train/a.jpg": None, "test tube/b.jpg": None})
    assert read_tags(tmp_path) == {"a": ["toy train"], "b": ["test tube"]}


CAMERAS = dict.fromkeys(["north/cam1/1.jpg", "north/cam2/1.jpg", "south/cam1/1.jpg"])
MEDIA = "mediaID,deploymentID,timestamp,filePath,fileMediatype\n" + "".join(
    f"m{i},d,2024-05-01T06:0{i}:00+02:00,{name},image/jpeg\n" for i, name in enumerate(CAMERAS)
)
IN_PARTS = {
    "a folder column": {
        "x.csv": "File,RelativePath,Species\n0.AVI,north,yak\n"
        "1.jpg,north\\cam1,deer\n1.jpg,north\\cam2,fox\n1.jpg,south\\cam1,"
    },
    "two columns": {"x.csv": "area,unit,file,tags\nnorth,cam1,1.jpg,deer\nnorth,cam2,1.jpg,fox\nsouth,cam1,1.jpg,"},
    "a path beside the name": {
        "x.csv": "name,path,tags\n1.jpg,north/cam1/1.jpg,deer\n1.jpg,north/cam2/1.jpg,fox\n1.jpg,south/cam1/1.jpg,"
    },
    "a joined table": {
        "images.csv": "id,file,habitat\n" + "".join(f"{i},{name},wood\n" for i, name in enumerate(CAMERAS, 1)),
        "labels.csv": "id,image_id,label\n1,2,fox\n2,3,blank\n3,1,deer",
    },
    "camtrap dp's events": {
        "media.csv": MEDIA + "v,d,2024-05-01T06:00:00+02:00,clip.mp4,video/mp4",
        "observations.csv": "My survey\nDeployment ID,MEDIAID,eventStart,eventEnd,observationType,scientificName\n"
        "d,,2024-05-01T04:00:00Z,2024-05-01T04:01:00Z,animal,deer\nd,m1,,,animal,fox\nd,m2,,,blank,",
    },
}


@pytest.mark.parametrize("name", IN_PARTS)
def test_a_photo_named_in_parts(name, tmp_path):
    found = examine(write(tmp_path, CAMERAS | IN_PARTS[name])).as_json()["train"]
    assert found == {str(tmp_path / n): tags for n, tags in zip(CAMERAS, [["deer"], ["fox"], []], strict=True)}


@pytest.mark.parametrize(
    ("table", "on_disk"),
    [
        ("file,folder,tags\n1.jpg,cam1,deer\n1.jpg,cam2,fox", "cam1/1.jpg"),
        ("file,folder,tags\n1.jpg,cam1,deer\n1.jpg,cam2,fox", "1.jpg"),
        ("file,tags\n0123abcd-1.jpg,deer\n4567abcd-1.jpg,fox", "1.jpg"),
        ("file,tags\n20240501-1.jpg,deer", "1.jpg"),
    ],
)
def test_a_missing_photos_tags_never_go_to_its_namesake(table, on_disk, tmp_path):
    with pytest.raises(InputError, match=r"x\.csv, line"):
        read_tags(write(tmp_path, {"x.csv": table, on_disk: None}))


@pytest.mark.parametrize(
    "files",
    [
        {"x.csv": "file,tags\n0123abcd-my_a.jpg,dog", "my a.jpg": None},
        {"x.csv": "file,tags\na.jpg,dog", "images/0123abcd-a.jpg": None},
        {"labels/0123abcd__a.txt": "0 .5 .5 .2 .2", "classes.txt": "dog", "images/a.jpg": None},
        coco({"bbox": [1, 1, 9, 9]}, file_name="images\\1\\0123abcd-a.jpg") | {"images/a.jpg": None},
        {"x.csv": "filename,location,common_name\na.jpg,gs://x/deployment/7/id-1.jpg,dog", "7/id-1.jpg": None},
    ],
)
def test_a_photo_whose_name_a_tool_changed(files, tmp_path):
    assert [*read_tags(write(tmp_path, files)).values()] == [["dog"]]


def test_the_frames_of_a_video_in_vott(tmp_path):
    frame = layouts.vott("b")
    frame["asset"] |= {"name": "my%20clip.mp4#t=1.5", "type": 3}
    video = {"asset": {"name": "my%20clip.mp4", "type": 2, "state": 2}, "regions": []}
    write(tmp_path, {"x-export.json": {"assets": {"1": video, "2": frame}}})
    with pytest.raises(InputError, match="frame of a video"):
        read_tags(tmp_path)
    assert read_tags(write(tmp_path, {"my clip.mp4#t=1.5.jpg": None})) == {"my clip.mp4#t=1.5": ["cat"]}


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("md.json", {"images": [{"file": "data/a.jpg", "detections": []}]}, "MegaDetector"),
        ("x.manifest", '{"source-ref": "s3://x/a.jpg"}', "Ground Truth"),
        ("default.json", {"categories": {"label": {"labels": []}}, "items": [{"annotations": []}]}, "Datumaro"),
        ("via.csv", "filename,region_shape_attributes,region_attributes\na.jpg,{},{}", "VIA"),
        ("labels.json", {"classes": ["dog"], "labels": {"a": 0}}, "FiftyOne"),
        ("a.txt", "Car 0.00 0 1.85 387.63 181.54 423.81 203.12 1.67 1.87 3.69 -16.53 2.39 58.49 1.57", "KITTI"),
        ("captions.json", {"images": [], "annotations": [{"caption": "a dog"}]}, "captions"),
        ("mine.json", {"images": [{"path": "a.jpg"}]}, "unknown layout"),
        ("x.jsonl", '{"imageGcsUri": "gs://x/a.jpg"}', "Vertex"),
        ("labels.zip", b"PK", "Unpack it"),
        ("TimelapseData.ddb", b"SQLite", "Timelapse"),
    ],
)
def test_a_file_that_is_not_read_is_called_what_it_is(name, content, kind, tmp_path):
    write(tmp_path, {name: content} | photos("data/"))
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=f"{name}: is .*{kind}") as refusal:
            read_tags(path)
        assert "--tag-column folders" not in str(refusal.value)

    write(tmp_path, {"tags.csv": "file,tags\na.jpg,dog\nb.jpg,cat"})
    assert read_tags(tmp_path / "tags.csv") == {"a": ["dog"], "b": ["cat"]}


def test_a_full_width_spelling_is_pointed_out(tmp_path):
    write(tmp_path, photos() | {"x.csv": "file,tags\na.jpg,fox\nb.jpg,ｆｏｘ"})
    assert "nearly the same name" in succeeds("check", "--data", tmp_path)


def test_photos_alone_are_no_dataset(tmp_path):
    with pytest.raises(InputError, match="no labels of a known kind"):
        read_tags(write(tmp_path, photos()))


def test_one_folder_beside_an_unknown_file_is_no_class(tmp_path):
    with pytest.raises(InputError, match=r"labels\.dat seems to hold labels of an unknown kind\. Write"):
        read_tags(write(tmp_path, photos("survey/") | {"labels.dat": "a 1"}))


def test_a_parquet_shard_is_not_held_to_the_limit_of_a_table(tmp_path, monkeypatch):
    noise = random.Random(0)
    records = [{"image": {"bytes": noise.randbytes(20_000), "path": None}, "label": "dog"} for _ in range(40)]
    write(tmp_path, {"train-00000-of-00001.parquet": layouts.parquet_of(records)})
    monkeypatch.setattr("oicr_jax.base.limits.TABLE_BYTES", 100_000)
    examples = open_data(str(tmp_path)).read("all").examples
    assert [example.photo.read_bytes() for example in examples] == [record["image"]["bytes"] for record in records]


@pytest.mark.parametrize(
    "files",
    [
        {"x.csv": "file,tags\n{0}/images/a.jpg,dog;sofa\n{0}/images/b.jpg,cat", "a.jpg": None},
        {"x.csv": "file,tags\n../pets/images/a.jpg,dog;sofa\n~/pets/images/b.jpg,cat"},
        {"x.csv": "folder,file,tags\n{0}/images,a.jpg,dog;sofa\n{0}/images,b.jpg,cat"},
        {"data.yaml": "path: {0}\ntrain: images\nnames: [cat, dog, sofa]"},
        {"data.yaml": "path: ../pets\ntrain: list.txt\nnames: [cat, dog, sofa]"},
        {"data.yaml": "train: {0}/images\nnames: [cat, dog, sofa]"},
        {f"{n}.xml": layouts.voc(n).replace("<object>", f"<path>{{0}}/images/{n}.jpg</path><object>", 1) for n in "ab"},
    ],
)
def test_photos_that_lie_elsewhere(files, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    others = layouts.each("labels/{}.txt", layouts.yolo) | {"list.txt": "./images/a.jpg\n./images/b.jpg"}
    pets = write(tmp_path / "pets", photos("images/") | others)
    write(tmp_path / "here", {name: text and text.format(pets) for name, text in files.items()})

    assert read_tags(tmp_path / "here") == layouts.TAGS
    assert f"The photos are in {pets}/images." in succeeds("check", "--data", tmp_path / "here")


def test_namesakes_that_lie_elsewhere_get_ids_of_their_own(tmp_path):
    table = f"file,tags\n{tmp_path}/day1/a.jpg,dog\n{tmp_path}/day2/a.jpg,cat"
    write(tmp_path, {"day1/a.jpg": None, "day2/a.jpg": None, "here/x.csv": table})
    assert [e.id for e in open_data(str(tmp_path / "here/x.csv")).read("all").examples] == ["day1/a.jpg", "day2/a.jpg"]


@pytest.mark.parametrize("name", ["ultralytics", "voc apart", "coco apart", "a row a box", "xmp"])
def test_every_way_to_spell_the_path(name, tmp_path, monkeypatch):
    folder = write(tmp_path / "far/mes données 猫", LAYOUTS[name])
    (folder / "sub").mkdir()
    (tmp_path / "link").symlink_to(folder)
    (tmp_path / "deep").symlink_to(folder / "sub")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(folder / "sub")
    first = "" if name in ("voc apart", "xmp") else next(iter(LAYOUTS[name]))
    for spelling in ("..", "../sub/..", "~/link", "~/deep/..", f"../../{folder.name}", str(folder / "sub/..")):
        assert read_tags(spelling) == read_tags(f"{spelling}/{first}") == layouts.TAGS, spelling


def test_a_link_to_a_table(tmp_path):
    write(tmp_path, {f"set/{name}": content for name, content in LAYOUTS["a row a box"].items()} | {"work/x": ""})
    (tmp_path / "work/labels.csv").symlink_to(tmp_path / "set/labels.csv")
    assert read_tags(tmp_path / "work/labels.csv") == layouts.TAGS


def test_corrections_that_were_saved_above_our_export(tmp_path):
    task = layouts.task("b") | {"data": {"image": "/data/local-files/?d=images/b.jpg"}}
    export = {"found/detections.json": {"format_version": 1}, "found/label-studio/images/b.jpg": None}
    write(tmp_path, export | {"images/b.jpg": None, "corrected.json": [task]})
    (example,) = open_data(str(tmp_path / "corrected.json")).read("all").examples
    assert example.photo == tmp_path / "found/label-studio/images/b.jpg"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("data.yaml", "", "it is empty"),
        ("data.yaml", "train: images\nnames: [a\nval: x", "a mistake at line 3"),
        ("x.json", '{"images": [\n{"id": 1', "a mistake at line 2"),
        ("x.json", {"images": [None], "categories": []}, "a value in it is missing"),
        ("x.json", {"images": [{"id": 1}], "categories": []}, 'it has no "file_name"'),
        ("x.json", {"images": [], "categories": [{"id": "one", "name": "a"}]}, 'it has "one" where a number belongs'),
        ("x.parquet", "text", "it is damaged"),
    ],
)
def test_a_cause_is_in_plain_words(name, content, cause, tmp_path):
    assert cause in fails("check", "--data", write(tmp_path, {name: content}) / name)


def test_the_shared_dialects(shared, monkeypatch):
    for name, case in json.loads((shared / "dialects/expected.json").read_text()).items():
        monkeypatch.chdir(shared / "dialects" / name)
        if case.get("may_refuse"):
            with pytest.raises(InputError, match="which is not read"):
                examine(case["data"])
            continue

        found = examine(case["data"]).as_json()
        for split in ("train", "test"):
            folder = "" if "/" in "".join(case["train"]) else ".*/"
            assert {re.sub(folder, "", photo): tags for photo, tags in found[split].items()} == case[split], name
        if box := case.get("boxes_of_a.jpg"):
            assert [item["box"] for item in found["boxes"]["a.jpg"]] == [box, box], name
