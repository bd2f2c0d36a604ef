import io
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

from oicr_jax import InputError
from oicr_jax.data import boxes, photos
from tests.data import layouts
from tests.data.layouts import LAYOUTS, OBJECTS, examine, write
from tests.helpers import blotches


def encoded(pixels, kind, **options):
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, kind, **options)
    return content.getvalue()


def as_exported(path):
    return cv2.imencode(".jpg", photos.read_photo(path)[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 95])[1].tobytes()


def corners(drawn):
    return (drawn.boxes + np.array([0, 0, 1, 1])).round(3).tolist()


@pytest.mark.parametrize("name", layouts.WITH_BOXES)
def test_renamed_copies_get_their_boxes_from_every_layout(name, tmp_path):
    export = write(tmp_path / "export", LAYOUTS[name])
    originals = [shutil.copy(next(export.rglob(f"{stem}.jpg")), tmp_path / f"my {stem}.jpg") for stem in OBJECTS]
    other = write(tmp_path, {"other.jpg": None}) / "other.jpg"

    *found, unmatched = boxes.read_boxes(str(export)).match([*originals, other])

    assert unmatched is None
    for drawn, objects in zip(found, OBJECTS.values(), strict=True):
        assert [(name, *box) for name, box in zip(drawn.names, corners(drawn), strict=True)] == objects


@pytest.mark.parametrize("kind", ["PNG", "turned JPEG", "WEBP"])
@pytest.mark.parametrize("size", [(83, 125), (601, 1101)])
def test_an_encoded_copy_matches_its_frame_and_never_the_next(kind, size, tmp_path, capsys):
    exif = Image.Exif()
    exif[0x0112] = 6
    options = {"turned JPEG": {"exif": exif, "quality": 98}, "WEBP": {"lossless": True, "method": 0}}.get(kind, {})
    frames = [blotches(0, *size) // 2 for _ in range(3)]
    frames[1][16:20, 16:20] += 6
    frames[2][40:44, 40:44] += 6
    paths = [tmp_path / f"{i}.{kind.split()[-1]}" for i in range(3)]
    for path, frame in zip(paths, frames, strict=True):
        path.write_bytes(encoded(frame, kind.split()[-1], **options))
    export = write(tmp_path / "export", {"x.jpg": as_exported(paths[1]), "x.txt": "0 .5 .5 .2 .2"})
    checked = boxes.read_boxes(str(export))

    assert [drawn is not None for drawn in checked.match(paths)] == [False, True, False]
    assert checked.match([paths[0], paths[2]]) == [None, None]
    assert "x.jpg" in capsys.readouterr().err


@pytest.fixture
def data(tmp_path):
    table = "file,tags,split\na.jpg,dog,train\nb.jpg,cat,test\nc.jpg,sofa,train\nd.jpg,cat,train\ne.jpg,dog,train"
    return examine(write(tmp_path / "data", {"tags.csv": table} | {f"{name}.jpg": None for name in "abcde"}))


def export_of(folder, tasks):
    copies = {f"copy-{name}.jpg": layouts.jpeg(f"{name}.jpg") for name in tasks}
    listed = [task | {"data": {"image": f"copy-{name}.jpg"}} for name, task in tasks.items()]
    return str(write(folder / "export", copies | {"corrected.json": listed}) / "corrected.json")


PREDICTED = {"predictions": [{"model_version": "oicr-jax", "result": layouts.task("b")["annotations"][0]["result"]}]}


def test_only_checked_photos_of_the_training_split_get_boxes(data, tmp_path, capsys):
    tagged = {"annotations": [{"result": [{"from_name": "tag", "type": "choices", "value": {"choices": ["dog"]}}]}]}
    tasks = {"a": layouts.task("a"), "b": layouts.task("b"), "c": {"annotations": [{"result": []}]}}
    tasks |= {"d": PREDICTED, "e": tagged, "stranger": layouts.task("b")}

    (train,) = boxes.with_boxes(data.train, data.test, export_of(tmp_path, tasks))

    a, c, d, e = train.examples
    assert (a.drawn.names, a.tags, a.objects) == (("dog", "sofa"), (1, 2), None)
    assert a.drawn.of_classes(("Sofa",)).labels.tolist() == [0]
    assert (c.drawn.names, c.tags) == ((), ())
    assert (d.drawn, d.tags, e.drawn, e.tags) == (None, (0,), None, (1,))
    assert boxes.count_boxed(train) == 2
    warnings = capsys.readouterr().err
    for words in ("test split are left out", "copy-d.jpg: nobody", "copy-e.jpg: one of its tags", "copy-stranger"):
        assert words in warnings


@pytest.mark.parametrize(
    ("tasks", "message"),
    [({"a": PREDICTED}, "checked by a person"), ({"b": layouts.task("b")}, "none of its photos is one to train on")],
)
def test_boxes_that_would_teach_nothing_are_refused(tasks, message, data, tmp_path):
    with pytest.raises(InputError, match=message):
        boxes.with_boxes(data.train, data.test, export_of(tmp_path, tasks))


def test_tags_alone_are_refused(data, tmp_path):
    with pytest.raises(InputError, match="no boxes"):
        boxes.read_boxes(str(tmp_path / "data"))


def test_in_yolo_an_empty_file_is_checked_and_a_missing_one_is_not(tmp_path):
    write(tmp_path, LAYOUTS["labelimg"] | {"c.jpg": None, "c.txt": "", "d.jpg": None})
    assert [checked.photo.name for checked in boxes.read_boxes(str(tmp_path)).photos] == ["a.jpg", "b.jpg", "c.jpg"]


@pytest.mark.parametrize("kind", ["coco", "voc", "yolo"])
def test_what_an_export_marks_as_the_models_is_not_checked(kind, tmp_path):
    coco = layouts.coco()
    coco["images"][1]["labelled_by"] = "model"
    by_model = layouts.voc("b").replace("<filename>", "<labelled_by>model</labelled_by><filename>")
    exports = {
        "coco": layouts.photos() | {"annotations.json": coco},
        "voc": layouts.photos() | {"a.xml": layouts.voc("a"), "b.xml": by_model},
        "yolo": LAYOUTS["ultralytics"] | {"checked-photos.txt": "./images/train/a.jpg"},
    }
    assert [c.photo.name for c in boxes.read_boxes(str(write(tmp_path, exports[kind]))).photos] == ["a.jpg"]
