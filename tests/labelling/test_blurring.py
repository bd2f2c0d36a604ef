"""With --blur-people, no file that `predict` has written shows a person."""

from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from oicr_jax import Detections
from oicr_jax.labelling import people
from tests.helpers import succeeds
from tests.labelling.cards import SIZE, SceneStream, table, take_photo, take_video
from tests.labelling.outputs import EVERYTHING, OUT, images_by_file, refused

FIRST, SECOND = np.s_[62:82, 14:34], np.s_[62:82, 54:74]  # inside a scene's boxes, clear of their lines and labels


def is_sharp(pixels):
    """The photos are noise."""
    return np.abs(np.diff(np.asarray(pixels, int), axis=1)).mean() > 15


def sharp_people():
    whole = [path for path in OUT.rglob("*.jpg") if Image.open(path).size == SIZE[::-1]]
    shown = {path: np.asarray(Image.open(path))[SECOND if "faint" in path.name else FIRST] for path in whole}
    for path in OUT.glob("*.mp4"):
        with av.open(str(path)) as container:
            shown[path] = next(container.decode(video=0)).to_ndarray(format="rgb24")[FIRST]
    return {path for path, pixels in shown.items() if is_sharp(pixels) and "animal" not in path.name}


@pytest.fixture
def card(trap):
    take_photo("cam/person.jpg", "person")
    take_photo("cam/faint.jpg", "cross and faint person")
    take_photo("cam/animal.jpg", "disc")
    take_video("cam/clip.mp4", ["person", "person"])
    return [*trap, "cam"]


@pytest.mark.parametrize("flags", [[], ["--no-pictures"], ["--format=coco", "--keep-metadata"]])
def test_what_an_earlier_run_wrote_is_blurred_or_removed(flags, card, monkeypatch):
    succeeds(*card, *EVERYTHING)
    assert len(sharp_people()) == 4 * 5 + 1
    before = images_by_file()
    monkeypatch.setattr(SceneStream, "_detect", lambda *_: pytest.fail("detected again"))

    succeeds(*card, "--blur-people", *flags)
    assert not sharp_people() and images_by_file() == before
    np.testing.assert_array_equal(Image.open(OUT / "voc/JPEGImages/animal.jpg"), Image.open("cam/animal.jpg"))
    assert is_sharp(np.asarray(Image.open(OUT / "voc/JPEGImages/faint.jpg"))[FIRST])

    succeeds(*card, "--no-blur-people")
    assert len(sharp_people()) == 4 * 5 + 1


def test_later_runs_keep_to_it(card):
    succeeds(*card, "--blur-people")
    take_photo("cam2/person.jpg", "person")
    succeeds(*card[:-1], "cam2", "--format=yolo")
    assert len([*OUT.glob("yolo/images/**/*.jpg")]) == 6 and not sharp_people()


def test_it_is_refused_where_someone_would_stay_in_view(card):
    succeeds(*card, "--format=yolo")
    assert "name them too" in refused(*card[:-1], "cam/animal.jpg", "--blur-people")
    (OUT / "yolo/labels/person.txt").write_text("0 0.5 0.5 0.1 0.1")
    assert "yolo: would go on showing people" in refused(*card, "--blur-people")


def test_a_detector_that_cannot_find_people_neither_blurs_nor_shows_crops(quick):
    assert "cannot find people" in refused(*quick, "photos", "--blur-people")
    succeeds(*quick, "photos")
    page = (OUT / "report.html").read_text()
    assert "could be of a person" in page and "data:image" not in page


def test_a_persons_answers_hide_nobody_from_it(card):
    take_photo("cam/missed.jpg", "empty")
    Path("tags.csv").write_text("file,tags\ncam/missed.jpg,Homo sapiens\ncam/faint.jpg,cross\n")
    Path("boxes.csv").write_text("file,class,xmin,ymin,xmax,ymax\ncam/person.jpg,disc,14,62,34,82\n")
    succeeds(*card, "--tags=tags.csv", "--boxes=boxes.csv", "--blur-people", "--crops", "--format=coco")
    assert not sharp_people()
    assert not is_sharp(Image.open(OUT / "crops/disc/person_1.jpg"))


def test_a_class_such_as_human_counts_as_people():
    found = Detections(
        np.float32([[0] * 4, [1] * 4, [2] * 4]), np.float32([1, 1, 0.1]), np.int32([0, 1, 1]), ("elk", "Human")
    )
    assert people.boxes_in(found, faintest=0.15) == [[1] * 4]


def test_the_report_has_no_crop_of_a_photo_or_an_event_with_a_person(trap):
    take_photo("a/1.jpg", "cross and faint person")
    take_photo("b/1.jpg", "weak cross", "2024-05-01 06:00:00")
    take_photo("b/2.jpg", "person", "2024-05-01 06:00:01")
    take_photo("c/1.jpg", "weak cross")
    succeeds(*trap, "a", "b", "c")
    page = (OUT / "report.html").read_text()
    assert (page.count("data:image/jpeg"), page.count("could be of a person")) == (1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--tile=64"]])
def test_the_default_detector_flags_people(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    take_photo("cam/a.jpg", "empty")
    command = ["predict", "--classes=fox", "--weights=none", "cam", "--threshold=0", "--format=csv", "--format=coco"]
    succeeds(*command, "--blur-people", *flags)
    assert {"person", "vehicle"} <= {row["class"] for row in table("events")}
    assert not np.array_equal(Image.open(OUT / "coco/images/a.jpg"), Image.open("cam/a.jpg"))
