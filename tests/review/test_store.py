"""The store, as `--data` and `--boxes` read it."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from oicr_jax.base.errors import InputError
from oicr_jax.data.boxes import read_boxes
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from oicr_jax.data.review_store import edits
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.edits import Box, Boxes, Verdict
from oicr_jax.data.review_store.labels import read_labels
from tests.helpers import fails, succeeds
from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, review_of, write_photos

pytestmark = pytest.mark.usefixtures("scripted")


def accept(database, photo, *boxes):
    revision = edits.read_boxes(database, photo).revision
    edits.save_boxes(database, photo, Boxes([*boxes], True, revision), read_labels(database).class_ids.tolist(), 0)


def splits(store):
    """For each photo of each split, its tags and then its unjudged classes with a question mark."""
    reader = open_data(str(store))
    return {
        dataset.split: {
            e.id: " ".join([*(dataset.classes[c] for c in e.tags), *(f"{dataset.classes[c]}?" for c in e.unjudged)])
            for e in dataset.examples
        }
        for dataset in map(reader.read, reader.splits())
    }


def test_what_nobody_has_judged_is_not_a_negative(photos):
    with review_of(photos) as session:
        verdicts = [(1, CAT, True), (2, CAT, True), (2, DOG, False), (3, CAT, False), (3, DOG, False), (4, DOG, False)]
        edits.judge(session.database, [Verdict(*verdict) for verdict in verdicts], 0)

    assert splits(session.workdir) == {
        "train": {"1.jpg": "cat dog?", "2.jpg": "cat", "3.jpg": "", "4.jpg": "cat?"},
        "untagged": {f"{number}.jpg": "cat? dog?" for number in (5, 6, 7, 8)},
    }
    assert "do not count as absent" in succeeds("check", "--data", session.database.path)


def test_boxes_are_those_of_accepted_photos_in_their_upright_pixels(photos):
    turned = Image.Exif()
    turned[0x0112] = 6
    Image.open(photos / "2.jpg").save(photos / "2.jpg", exif=turned)

    with review_of(photos) as session:
        accept(session.database, 1, Box(CAT, *CAT_BOX))
        accept(session.database, 2, Box(DOG, *DOG_BOX))
        accept(session.database, 3)
        edits.save_boxes(session.database, 4, Boxes([Box(CAT, *CAT_BOX)], False, 0), [CAT, DOG], 0)
        edits.judge(session.database, [Verdict(4, CAT, True), Verdict(5, CAT, False), Verdict(5, DOG, False)], 0)

    drawn = {checked.photo.name: checked.drawn for checked in read_boxes(str(session.database.path)).photos}
    assert {name: own.names for name, own in drawn.items()} == {"1.jpg": ("cat",), "2.jpg": ("dog",), "3.jpg": ()}
    np.testing.assert_allclose(drawn["1.jpg"].boxes, [[20, 30, 79, 89]], atol=1e-3)
    np.testing.assert_allclose(drawn["2.jpg"].boxes, [[75, 20, 104, 79]], atol=1e-3)


def test_only_no_tag_takes_a_class_out(photos):
    with review_of(photos, classes=("cat", "dog", "empty")) as session:
        accept(session.database, 1, Box(CAT, *CAT_BOX), Box(DOG, *DOG_BOX))

    dataset = open_data(str(session.workdir), options=Options(no_tag="Cat")).read("train")
    (example,) = dataset.examples
    assert (dataset.classes, example.tags, example.objects.labels.tolist()) == (("dog", "empty"), (0,), [0])
    assert '"cat" gives no tag' in succeeds("check", "--data", session.workdir, "--no-tag", "cat")


def test_every_fourth_accepted_photo_is_kept_out_for_good(photos):
    with review_of(photos) as session:
        for photo in (8, 7, 7, 6, 5, 5, 4, 3, 2, 1):
            accept(session.database, photo, Box(CAT, *CAT_BOX))
        edits.judge(session.database, [Verdict(1, DOG, True)], 0)

    found = splits(session.workdir)
    assert found["test"] == {"5.jpg": "cat"}
    assert found["reserved"] == {"1.jpg": "cat dog"}
    assert len(found["train"]) == 6


def test_a_new_class_or_a_changed_tag_reopens_a_photo_and_keeps_its_boxes(photos):
    with review_of(photos) as session:
        accept(session.database, 1, Box(CAT, *CAT_BOX))
        fox = edits.add_class(session.database, "fox")
        assert not session.labels.checked[0]

        edits.judge(session.database, [Verdict(1, fox, False)], 0)
        assert session.labels.checked[0]

        undo = edits.judge(session.database, [Verdict(1, CAT, False)], 0)
        assert not session.labels.checked[0]
        edits.judge(session.database, undo, 0)
        assert session.labels.checked[0]


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_read_back_as_a_plain_record_has_them(photos, seed):
    rng = np.random.default_rng(seed)
    tags = {}
    accepted = {}
    with review_of(photos) as session:
        for _ in range(40):
            photo, class_id = rng.integers(1, (9, 3)).tolist()
            if rng.random() < 0.7:
                tags[photo, class_id] = [True, False, None][rng.integers(3)]
                edits.judge(session.database, [Verdict(photo, class_id, tags[photo, class_id])], 0)
            else:
                accept(session.database, photo, Box(class_id, *CAT_BOX))
                accepted[photo] = {(photo, c): c == class_id for c in (CAT, DOG)}
                tags |= accepted[photo]

    reader = open_data(str(session.workdir))
    examples = [example for split in reader.splits() for example in reader.read(split).examples]
    assert len(examples) == 8
    for example in examples:
        photo = int(example.photo.stem)
        assert example.tags == tuple(c - 1 for c in (CAT, DOG) if tags.get((photo, c)))
        assert example.unjudged == tuple(c - 1 for c in (CAT, DOG) if tags.get((photo, c)) is None)
        assert (example.objects is not None) == (photo in accepted and accepted[photo].items() <= tags.items())


def test_a_restart_takes_new_photos_and_tags_and_keeps_verdicts_and_new_names(photos):
    table = photos / "tags.csv"
    table.write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n3.jpg,dog\n")
    with review_of(photos, classes=(), data=table) as session:
        edits.judge(session.database, [Verdict(2, CAT, True), Verdict(4, CAT, True)], 0)
        edits.rename_class(session.database, CAT, "lynx")

    table.write_text("file,tags\n1.jpg,dog\n2.jpg,dog\n3.jpg,cat\n")
    (photos / "4.jpg").rename(photos / "9.jpg")
    with review_of(photos, classes=("Cat",), data=table):
        found = splits(session.workdir)
    assert found["train"] == {"1.jpg": "dog", "2.jpg": "lynx dog", "3.jpg": "lynx"}
    assert "9.jpg" in found["untagged"]

    (photos / "9.jpg").rename(photos / "4.jpg")
    with review_of(photos):
        assert splits(session.workdir)["train"]["4.jpg"] == "lynx dog?"


def test_a_photo_that_is_replaced_after_it_was_judged_is_named(photos, capsys):
    with review_of(photos) as session:
        edits.judge(session.database, [Verdict(1, CAT, True), Verdict(2, CAT, True)], 0)
    for name in ("2.jpg", "3.jpg"):
        Image.new("RGB", (9, 9)).save(photos / name)
    with review_of(photos):
        assert capsys.readouterr().err.endswith("still fit: 2.jpg\n")


def test_the_test_split_of_the_data_stays_out_of_training(scenes, tmp_path):
    with review_of(None, classes=(), data=scenes, workdir=tmp_path / "review") as session:
        found = splits(session.workdir)
    assert {name.partition("_")[0] for name in found["reserved"]} == {"test"}
    assert found["train"] and not any(name.startswith("test") for name in found["train"])


@pytest.mark.parametrize("moved", ["photos", "review", "both"])
def test_a_review_and_its_photos_may_move(tmp_path, moved):
    photos = write_photos(tmp_path / "old/photos", 2)
    with review_of(photos) as session:
        edits.judge(session.database, [Verdict(2, CAT, True)], 0)

    places = {"photos": photos, "review": session.workdir}
    for name in places if moved == "both" else [moved]:
        places[name] = Path(shutil.move(places[name], tmp_path / name))
    with review_of(places["photos"] if moved == "photos" else None, workdir=places["review"]):
        (example,) = open_data(str(places["review"])).read("train").examples
    assert (example.photo, example.tags) == (places["photos"] / "2.jpg", (0,))


def test_a_workdir_inside_the_data_is_neither_photos_nor_labels(photos):
    write_photos(photos / "review/export", 1)
    (photos / "tags.csv").write_text("file,tags\n2.jpg,cat\n")
    for _ in range(2):
        with review_of(photos, data=photos, workdir=photos / "review") as session:
            assert len(session.rows) == 8


def test_a_name_that_is_not_unicode_keeps_its_tags(photos):
    odd = photos / os.fsdecode(b"0\xff.jpg")
    shutil.copy(photos / "1.jpg", odd)
    with review_of(photos) as session:
        edits.judge(session.database, [Verdict(1, CAT, True)], 0)
    assert open_data(str(session.workdir)).read("train").examples[0].photo == odd


def test_bad_starts_are_refused(photos, tmp_path):
    workdir = tmp_path / "review"
    assert "no photos were given" in fails("review")
    assert "holds no review yet" in fails("review", "--workdir", workdir)
    assert "no such folder" in fails("review", tmp_path / "nowhere", "--workdir", workdir)
    assert "no such folder" in fails("review", photos, "--ckpt", tmp_path / "nowhere", "--workdir", workdir)
    assert "train.stops" in fails("review", photos, "--config.train.stops=1", "--workdir", workdir)
    assert not workdir.exists()

    with review_of(photos):
        assert "has it open" in fails("review", photos, "--workdir", workdir)
    assert "review of other photos" in fails("review", write_photos(tmp_path / "other", 2), "--workdir", workdir)
    assert "own store" in fails("review", "--data", workdir, "--workdir", tmp_path / "second")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 2", "format 2 is newer"),
        ("PRAGMA application_id = 0", "not a store that"),
        ("CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i FROM n", "not a"),
        (None, "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_store_is_refused_and_left_alone(photos, statement, cause):
    with review_of(photos) as session:
        store = session.database.path
    if statement:
        with contextlib.closing(sqlite3.connect(store)) as sql:
            sql.execute(statement)
    else:
        store.write_bytes(store.read_bytes()[:5000])

    content = store.read_bytes()
    assert cause in fails("review", photos, "--workdir", store.parent)
    assert str(store) in fails("check", "--data", store)
    assert store.read_bytes() == content


def test_a_failed_edit_changes_nothing(photos):
    with review_of(photos) as session, pytest.raises(InputError, match="not among"):
        edits.judge(session.database, [Verdict(1, CAT, True), Verdict(1, 99, True)], 0)
    with contextlib.closing(Database(session.database.path)) as database:
        assert not read_labels(database).judged.any()
