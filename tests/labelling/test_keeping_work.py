"""A file that `predict` did not write, or that someone has edited, is never replaced or removed."""

import os
from pathlib import Path

import pytest

from tests.helpers import succeeds
from tests.labelling.outputs import EVERYTHING, OUT, contents, names_by_file, new_photo, refused


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


@pytest.mark.parametrize(
    "name",
    ["yolo/data.yaml", "yolo/images/other.jpg", "detections.json", "a.jpg", "csv/counts.csv", "crops/a/b", "voc"],
)
def test_what_was_there_first_stays(name, quick):
    put(OUT / name, b'{"format_version": 1}')
    assert "overwrit" in refused(*quick, "photos", *EVERYTHING)


@pytest.mark.parametrize("name", ["d.jpg", "yolo/images/d.jpg", "yolo/labels/d.txt", "crops/any/d_1.jpg"])
def test_a_file_that_is_added_later_stays(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    put(OUT / name, b"mine")
    new_photo("photos/d.jpg", 9)
    assert name in refused(*quick, "photos", *EVERYTHING)


@pytest.mark.parametrize("name", ["yolo/labels/a.txt", "coco/annotations.json", "voc/Annotations/b.xml"])
def test_an_edited_export_stays_whole(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    put(OUT / name, b"corrected")
    os.utime(OUT / name, (1, 1))
    assert f"{name}: has been edited" in refused(*quick, "photos", *EVERYTHING)

    export = OUT / Path(name).parts[0]
    before = contents(export)
    assert f"{export} is not brought up to date" in succeeds(*quick, "photos/a.jpg", "--threshold=0", "--replace")
    assert contents(export) == before


@pytest.mark.parametrize("place", ["label-studio", ".", "my corrections"])
def test_corrections_keep_the_photos_that_they_name(place, quick):
    command = [*quick, "photos", "--format=label-studio"]
    succeeds(*command)
    put(OUT / place / "project-1.json", b'[{"data": {"image": "\\/data\\/local-files\\/?d=images\\/b.jpg"}}]')
    named = contents(OUT / "label-studio/images")

    Path("photos/b.png").unlink()
    for flags in (command, [*quick, "photos"], [*command, "--threshold=0"]):
        succeeds(*flags, "--replace")
        assert contents(OUT / "label-studio/images") == named
    assert (OUT / "label-studio/tasks.json").read_text().count('"rectanglelabels": [') == 2 * 3

    new_photo("photos/b.png", 9)
    succeeds(*command, "--replace")
    assert names_by_file()["photos/b.png"] == "b-2.jpg"
    assert contents(OUT / "label-studio/images").items() > named.items()


def test_labels_beside_a_picture_keep_it(quick):
    succeeds(*quick, "photos")
    put(OUT / "b.txt", b"0 0.5 0.5 0.2 0.2")
    assert "Removed 1 of " in succeeds(*quick, "photos/a.jpg", "--replace")
    assert sorted(path.name for path in OUT.glob("*.jpg")) == ["a.jpg", "b.jpg"]


def test_what_a_trainer_leaves_behind_holds_nothing_back(quick):
    succeeds(*quick, "photos", "--format=yolo")
    put(OUT / "yolo/labels.cache", b"Ultralytics'")
    succeeds(*quick, "photos/a.jpg", "--format=yolo", "--replace")
    assert [path.name for path in (OUT / "yolo/images").iterdir()] == ["a.jpg"]
    assert (OUT / "yolo/labels.cache").exists()


@pytest.mark.parametrize("name", ["empty.mp4", "broken.jpg"])
def test_a_run_that_labels_nothing_changes_nothing(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    Path(name).touch()
    assert "as it was" in refused(*quick, name, "--replace")


def test_a_run_that_runs_out_of_memory_changes_nothing(quick, monkeypatch):
    def detect(*_):
        raise MemoryError

    succeeds(*quick, "photos", *EVERYTHING)
    monkeypatch.setattr("tests.labelling.outputs.QuickStream._detect", detect)
    new_photo("card/d.jpg", 9)
    assert "memory" in refused(*quick, "card", "--replace")
