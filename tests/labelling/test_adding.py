"""A run adds to its folder, or refuses. A name always means the same photo."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pytest

from oicr_jax.labelling.exports import FORMATS
from tests.helpers import ROOT, fails, oicr, succeeds
from tests.labelling.outputs import (
    EVERYTHING,
    OUT,
    SERIAL,
    QuickStream,
    images_by_file,
    names_by_file,
    new_photo,
    read_back,
    refused,
    results,
)


def counted_files():
    return [line.split(",")[0] for line in (OUT / "csv/counts.csv").read_text().splitlines()[1:]]


def test_a_second_card_and_one_more_photo_join_the_first_card(quick):
    new_photo("card1/DCIM/IMG.JPG", 1)
    succeeds(*quick, "card1", *EVERYTHING)
    first = {name: content for name, content in results().items() if name.endswith(".jpg")}
    shutil.rmtree("card1")

    new_photo("card2/DCIM/IMG.JPG", 2)
    assert "also cover 1 photos" in succeeds(*quick, "card2")
    succeeds(*quick, "photos/a.jpg")

    names = {"card1/DCIM/IMG.JPG": "DCIM/IMG.jpg", "card2/DCIM/IMG.JPG": "card2/DCIM/IMG.jpg"}
    assert names_by_file() == names | {"photos/a.jpg": "photos/a.jpg"}
    assert counted_files() == [*names_by_file()]
    assert results().items() > first.items()
    assert len([*OUT.glob("crops/*/card2/DCIM/IMG_?.jpg")]) == 2
    for name in FORMATS:
        assert [len(example.objects.labels) for example in read_back(OUT / name).examples] == [2, 2, 2]


def test_a_camera_that_is_added_takes_no_name(quick):
    new_photo("cards/cam2/IMG.JPG", 2)
    new_photo("cards/cam2/a.png", 3)
    succeeds(*quick, "cards")
    new_photo("cards/cam1/IMG.JPG", 1)
    new_photo("cards/cam2/a.jpg", 4)
    succeeds(*quick, "cards")
    assert [*names_by_file().values()] == ["cam1/IMG.jpg", "cam2/IMG.jpg", "cam2/a-2.jpg", "cam2/a.jpg"]


def test_a_reused_card_is_refused_until_its_old_photos_have_moved(quick):
    new_photo("card/IMG.JPG", 1)
    succeeds(*quick, "card", "--format=csv")
    before = images_by_file()["card/IMG.JPG"]
    Path("card").rename("june")

    new_photo("card/IMG.JPG", 2)
    message = refused(*quick, "card")
    assert all(words in message for words in ("card/IMG.JPG", "--replace", "--out"))

    assert "Resuming: 1 of 2" in succeeds(*quick, "june", "card")
    assert images_by_file()["june/IMG.JPG"] == before | {"file": "june/IMG.JPG"}
    assert counted_files() == ["june/IMG.JPG", "card/IMG.JPG"]


def test_a_look_at_a_copy_from_an_ejected_card_leaves_the_cards_rows(quick):
    succeeds(*quick, "photos")
    before = images_by_file()
    shutil.copy("photos/a.jpg", "look.jpg")
    shutil.rmtree("photos")
    succeeds(*quick, "look.jpg")
    assert images_by_file().items() > before.items()


def test_new_keywords_and_swapped_names_make_no_new_photo(quick):
    new_photo("card/a.jpg", 1)
    new_photo("card/b.jpg", 2)
    succeeds(*quick, "card")
    new_photo("card/a.jpg", 2, ImageDescription="fox")
    new_photo("card/b.jpg", 1)
    succeeds(*quick, "card")
    assert names_by_file() == {"card/a.jpg": "b.jpg", "card/b.jpg": "a.jpg"}


def test_the_same_words_in_another_folder_are_another_photo(quick, monkeypatch):
    out = OUT.absolute()
    for seed, card in enumerate([Path("one").absolute(), Path("two").absolute()]):
        new_photo(card / "IMG.JPG", seed)
        monkeypatch.chdir(card)
        succeeds(*quick, ".", "--out", out)
    monkeypatch.chdir(out.parent)
    assert names_by_file() == {"IMG.JPG": "IMG.jpg", "two/IMG.JPG": "two/IMG.jpg"}


def test_another_threshold_is_for_all_photos_or_none(quick):
    succeeds(*quick, "photos", *EVERYTHING)
    assert "--replace" in refused(*quick, "photos/a.jpg", "--threshold=0")

    succeeds(*quick, "photos", "--threshold=0.8")
    succeeds(*quick, "photos", "--threshold=0.8", "--out=fresh", *EVERYTHING)
    assert results() == results(Path("fresh"))


def test_a_new_export_covers_the_earlier_photos_or_is_refused(quick):
    succeeds(*quick, "photos", "--no-pictures")
    new_photo("card/d.jpg", 9)
    Path("photos").rename("elsewhere")
    assert "photos/a.jpg: is gone" in refused(*quick, "card", "--format=coco")

    Path("elsewhere").rename("photos")
    succeeds(*quick, "card", "--format=coco")
    shutil.rmtree("photos")
    succeeds(*quick, "card", "--format=voc")
    assert results(OUT / "voc/JPEGImages") == results(OUT / "coco/images")
    assert len(read_back(OUT / "voc").examples) == 4


def test_an_export_that_the_user_deleted_stays_deleted(quick):
    succeeds(*quick, "photos", "--format=coco")
    shutil.rmtree(OUT / "coco")
    succeeds(*quick, "photos")
    assert not (OUT / "coco").exists()


@pytest.mark.parametrize("flags", [[], ["--threshold=0"], ["--replace"]])
def test_a_cancelled_run_leaves_the_exports_whole_and_its_work_counts(flags, quick, monkeypatch):
    succeeds(*quick, "photos", *EVERYTHING)
    before = {name: results(OUT / name) for name in FORMATS}, images_by_file()
    for number in range(20):
        new_photo(f"more/{number}.jpg", number + 10)
    command = [*quick, "more", *([] if flags == ["--replace"] else ["photos"]), *flags, *EVERYTHING]

    detect = QuickStream._detect
    turns = iter(range(19))

    def cancelled(*arguments):
        if next(turns, None) is None:
            raise KeyboardInterrupt
        return detect(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(QuickStream, "_detect", cancelled)
        patch.setattr("oicr_jax.base.parallel.core_count", lambda: 1)
        assert oicr(*command)[0] != 0
    assert ({name: results(OUT / name) for name in FORMATS}, images_by_file()) == before
    assert "Resuming" in succeeds(*command)


def test_no_photo_counts_twice_and_no_picture_as_a_photo(quick):
    Path("link").symlink_to("photos")
    arguments = [".", "photos", "link/a.jpg", Path("photos/c.jpg").absolute()]
    for out in ("found", "found", "other", "found"):
        assert "Found 6 objects in 3 photos" in succeeds(*quick, *arguments, *EVERYTHING, "--out", out)
    assert len(images_by_file()) == 3

    assert "no photos" in fails(*quick, "found", "--out=third")
    assert "in 6 photos" in succeeds(*quick, "found/crops", "--out=third")


def test_photos_that_could_not_be_read_stay_listed(quick):
    Path("photos/broken.jpg").write_text("not a photo")
    succeeds(*quick, "photos")
    succeeds(*quick, "photos/a.jpg")
    assert len(json.loads((OUT / "detections.json").read_text())["failed"]) == 1

    new_photo("photos/broken.jpg", 9)
    succeeds(*quick, "photos/broken.jpg")
    assert json.loads((OUT / "detections.json").read_text())["failed"] == []


@pytest.fixture
def version_1(quick):
    """What 6e45b8b wrote for two cameras' IMG.jpg, with --threshold 0 --format coco --format csv."""
    shutil.rmtree("photos")
    with zipfile.ZipFile(ROOT / "tests/released/v1-found.zip") as archive:
        archive.extractall()
    for photo in Path("photos").rglob("*.jpg"):
        os.utime(photo, (1_700_000_000,) * 2)
    return quick


def test_a_folder_of_version_1_keeps_its_results_and_loses_its_positions(version_1):
    before = images_by_file()
    pictures = {path: path.read_bytes() for path in OUT.glob("*.jpg")}
    assert SERIAL.encode() in (OUT / "coco/images/IMG.jpg").read_bytes()
    shutil.rmtree("photos/cam1")

    new_photo("photos/cam3/IMG.jpg", 3)
    succeeds(*version_1, "photos/cam3")
    assert images_by_file().items() > before.items()
    assert {path: path.read_bytes() for path in pictures} == pictures
    assert len(counted_files()) == len(read_back(OUT / "coco").examples) == 3
    assert not [name for name, content in results().items() if SERIAL.encode() in content]


def test_a_folder_of_version_1_keeps_its_names_and_refuses_a_reused_card(version_1):
    original = Path("photos/cam2/IMG.jpg").rename("aside.jpg")
    new_photo("photos/cam2/IMG.jpg", 9)
    assert "cam2/IMG.jpg: does not match" in refused(*version_1, "photos")

    original.replace("photos/cam2/IMG.jpg")
    succeeds(*version_1, "photos")
    assert names_by_file() == {"photos/cam1/IMG.jpg": "IMG.jpg", "photos/cam2/IMG.jpg": "IMG-2.jpg"}


def test_a_folder_that_has_lost_its_record_is_refused(version_1):
    (OUT / "detections.json").unlink()
    assert "--replace" in refused(*version_1, "photos")
    succeeds(*version_1, "photos", "--replace")
