"""The store, as `--data` and `--boxes` read it."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from oicr_jax.data.boxes import read_boxes
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from tests.helpers import fails, succeeds
from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, box, serving, splits, tagged, write_photos

pytestmark = pytest.mark.usefixtures("scripted")

# Commit 6e45b8b wrote this review of generated photos, and recorded what it then read from the store.
FORMAT_1 = Path(__file__).with_name("v1")


def test_what_nobody_has_judged_is_not_a_negative(client):
    client.judge(CAT, yes=[1, 2], no=[3])
    client.judge(DOG, no=[2, 3, 4])

    assert splits(client.session.workdir) == {
        "train": {"1.jpg": "cat dog?", "2.jpg": "cat", "3.jpg": "", "4.jpg": "cat?"},
        "untagged": {f"{number}.jpg": "cat? dog?" for number in (5, 6, 7, 8)},
    }
    assert "do not count as absent" in succeeds("check", "--data", client.session.database.path)


def test_boxes_are_those_of_accepted_photos_in_their_upright_pixels(serve, photos):
    turned = Image.Exif()
    turned[0x0112] = 6
    Image.open(photos / "2.jpg").save(photos / "2.jpg", exif=turned)

    client = serve(photos)
    client.accept(1, box(CAT, CAT_BOX))
    client.accept(2, box(DOG, DOG_BOX))
    client.accept(3)
    client.draw(4, [box(CAT, CAT_BOX)])
    client.judge(CAT, yes=[4], no=[5])
    client.judge(DOG, no=[5])

    drawn = {checked.photo.name: checked.drawn for checked in read_boxes(str(client.session.database.path)).photos}
    assert {name: own.names for name, own in drawn.items()} == {"1.jpg": ("cat",), "2.jpg": ("dog",), "3.jpg": ()}
    np.testing.assert_allclose(drawn["1.jpg"].boxes, [[20, 30, 79, 89]], atol=1e-3)
    np.testing.assert_allclose(drawn["2.jpg"].boxes, [[75, 20, 104, 79]], atol=1e-3)


def test_only_no_tag_takes_a_class_out(serve, photos):
    client = serve(photos, classes=("cat", "dog", "empty"))
    client.accept(1, box(CAT, CAT_BOX), box(DOG, DOG_BOX))

    dataset = open_data(str(client.session.workdir), options=Options(no_tag="Cat")).read("train")
    (example,) = dataset.examples
    assert (dataset.classes, example.tags, example.objects.labels.tolist()) == (("dog", "empty"), (0,), [0])


def test_every_fourth_photo_of_a_class_is_kept_out_from_its_first_tag_on(client):
    client.judge(CAT, yes=[8, 7, 6])
    client.judge(DOG, yes=[5])
    client.send(*client.judge(CAT, yes=[4])["undo"])
    client.judge(CAT, yes=[3, 4, 2])
    assert splits(client.session.workdir)["reserved"] == {"4.jpg": "cat dog?"}

    for photo in range(1, 9):
        client.accept(photo, box(DOG, DOG_BOX))
    found = splits(client.session.workdir)
    assert (found["test"], len(found["train"])) == ({"4.jpg": "dog"}, 7)


def test_a_quarter_of_a_tables_photos_is_kept_out_up_to_a_limit_and_leads_to_checked_ones(serve, photos):
    rows = [f"{number}.jpg,{'cat' if number > 3 else 'dog'}" for number in range(1, 301)]
    for number in range(9, 301):
        shutil.copy(photos / "1.jpg", photos / f"{number}.jpg")
    (photos / "tags.csv").write_text("\n".join(["file,tags", *rows]))

    client = serve(photos, data=photos / "tags.csv")
    assert [*splits(client.session.workdir)["reserved"].values()] == ["cat"] * 50
    assert [client.photo(id_)["keptOut"] for id_ in client("GET", "queue/open")[:8]] == [False, False, False, True] * 2


def test_the_test_split_of_the_data_is_all_that_stays_out_of_training(serve, scenes, tmp_path):
    found = splits(serve(None, classes=(), data=scenes, workdir=tmp_path / "review").session.workdir)
    assert {name.partition("_")[0] for name in found["reserved"]} == {"test"}
    assert found["train"] and not any(name.startswith("test") for name in found["train"])


def test_a_new_class_or_a_changed_tag_reopens_a_photo_and_keeps_its_boxes(client):
    client.accept(1, box(CAT, CAT_BOX))
    fox = client("POST", "classes", name="fox")["id"]
    assert client("GET", "queue/checked") == []
    client.judge(fox, no=[1])
    assert client("GET", "queue/checked") == [1]

    undo = client.judge(CAT, no=[1])["undo"]
    assert client("GET", "queue/checked") == []
    client.send(*undo)
    assert client("GET", "queue/checked") == [1]


def test_a_restart_takes_new_tags_and_keeps_verdicts_and_new_names(photos):
    table = photos / "tags.csv"
    table.write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n3.jpg,dog\n")
    with serving(photos, classes=(), data=table) as client:
        client.judge(CAT, yes=[2])
        client("PUT", f"classes/{CAT}", name="lynx")

    table.write_text("file,tags\n1.jpg,dog\n2.jpg,dog\n3.jpg,cat\n")
    with serving(photos, classes=("Cat",), data=table):
        assert tagged(client.session.workdir) == {"1.jpg": "dog", "2.jpg": "lynx dog", "3.jpg": "lynx"}


def test_a_workdir_inside_the_data_is_neither_photos_nor_labels(photos):
    write_photos(photos / "review/export", 1)
    (photos / "tags.csv").write_text("file,tags\n2.jpg,cat\n")
    for _ in range(2):
        with serving(photos, data=photos, workdir=photos / "review") as client:
            assert client("GET", "state")["counts"]["photos"] == 8


def reading_of(store):
    reader = open_data(str(store))
    return {
        split: {
            example.id: {
                "tags": [*example.tags],
                "unjudged": [*example.unjudged],
                "labels": example.objects and example.objects.labels.tolist(),
                "boxes": example.objects and example.objects.boxes.tolist(),
            }
            for example in reader.read(split).examples
        }
        for split in reader.splits()
    }


def test_a_store_of_format_1_is_read_as_it_was_and_left_alone(tmp_path):
    store = shutil.copytree(FORMAT_1, tmp_path / "copy") / "review/review.sqlite"
    assert reading_of(store) == json.loads((FORMAT_1 / "recorded.json").read_text())
    assert store.read_bytes() == (FORMAT_1 / "review/review.sqlite").read_bytes()


@pytest.mark.parametrize("subfolder", ["", "2026"])
def test_a_review_of_format_1_goes_on_with_all_that_it_had(tmp_path, subfolder):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    photos = copy / "photos" / subfolder
    photos.mkdir(exist_ok=True)
    for photo in (copy / "photos").glob("*.png"):
        photo.rename(photos / photo.name)
    (copy / "review/round-1").mkdir()

    with serving(copy / "photos", data=copy / "tags.csv") as client:
        state = client("GET", "state")
        assert [one["name"] for one in state["classes"]] == ["lynx", "dog"]
        assert (state["inUse"], state["rounds"][1]["tagged_photos"]) == (1, 6)

        recorded = json.loads((FORMAT_1 / "recorded.json").read_text())
        moved = {split: {Path(subfolder, n).as_posix(): own[n] for n in own} for split, own in recorded.items()}
        assert reading_of(copy / "review") == moved

        unfinished = client.photo(8)
        assert [(one["class_id"], one["score"]) for one in unfinished["boxes"]] == [(CAT, 0.75), (DOG, None)]
        client.accept(8, *unfinished["boxes"][:1])
        assert client("POST", "classes", name="fox") == {"id": 3}

    (photos / "4.png").rename(photos / "renamed.png")
    with serving(None, classes=(), workdir=copy / "review") as client:
        assert Path(client.photo(4)["name"]).name == "renamed.png"
        assert len(client.photo(4)["boxes"]) == 2


def test_the_tagged_photos_of_format_1_can_still_be_kept_out_and_its_checked_ones_stay_where_they_were(serve, tmp_path):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    client = serve(copy / "photos")
    for photo in (4, 5, 6, 7, 1, 2, 3, 8):
        client.accept(photo, box(CAT, CAT_BOX))
    assert [*splits(copy / "review")["test"]] == ["7.png", "8.png"]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 3", "format 3 is newer"),
        ("PRAGMA user_version = 1", "damaged"),
        ("PRAGMA application_id = 0", "not a store that"),
        ("CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i FROM n", "not a"),
        (None, "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_store_is_refused_and_left_alone(photos, statement, cause):
    with serving(photos) as client:
        store = client.session.database.path
    if statement:
        with contextlib.closing(sqlite3.connect(store)) as sql:
            sql.execute(statement)
    else:
        store.write_bytes(store.read_bytes()[:5000])

    content = store.read_bytes()
    assert cause in fails("review", photos, "--workdir", store.parent)
    assert str(store) in fails("check", "--data", store)
    assert store.read_bytes() == content
