"""Answers follow their photos, and the same photos lead to the same review."""

import io
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from oicr_jax.data.readers import open_data
from tests.helpers import blotches, fails, succeeds
from tests.review.helpers import CAT, CAT_BOX, DOG, box, change, serving, swap, tagged, write_photos

pytestmark = pytest.mark.usefixtures("scripted")


@pytest.fixture
def workdir(photos):
    """That of a review in which 1.jpg shows a cat, and 2.jpg a dog."""
    with serving(photos) as client:
        client.accept(1, box(CAT, CAT_BOX))
        client.judge(DOG, yes=[2])
    return client.session.workdir


@pytest.fixture
def review(tmp_path, monkeypatch):
    """Runs the command in `tmp_path` up to where it would serve, and gives what it says."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("oicr_jax.cli.review.Server", lambda *_: SimpleNamespace(link="", run=lambda: None))
    return lambda *arguments: succeeds("review", *arguments, "--no-browser")


def copy_and_delete(source, target):
    """As a move to another disk does, or a sync: nothing but the content stays."""
    shutil.copyfile(source, target)
    source.unlink()


@pytest.mark.parametrize("move", [Path.rename, copy_and_delete])
@pytest.mark.parametrize(
    ("moves", "cat", "dog"),
    [
        ([("1.jpg", "renamed.jpg"), ("2.jpg", "2026/2.jpg")], "renamed.jpg", "2026/2.jpg"),
        ([("1.jpg", "spare.jpg"), ("2.jpg", "1.jpg"), ("spare.jpg", "2.jpg")], "2.jpg", "1.jpg"),
        ([("1.jpg", "spare.jpg"), ("3.jpg", "1.jpg"), ("spare.jpg", "3.jpg")], "3.jpg", "2.jpg"),
        ([(f"{number}.jpg", f"2026/{number}.jpg") for number in range(1, 9)], "2026/1.jpg", "2026/2.jpg"),
    ],
)
def test_answers_follow_their_photos(photos, workdir, review, move, moves, cat, dog):
    (photos / "2026").mkdir()
    for old, new in moves:
        move(photos / old, photos / new)
    expected = {cat: "cat", dog: "dog cat?"}
    assert tagged(workdir) == expected, "also for a command that reads the store before the review has seen the move"

    said = review(photos, "--workdir", workdir)
    assert "Resuming the review of 8 photos: 3 answers, and 1 checked" in said
    assert "your answers have followed them" in said
    assert tagged(workdir) == expected


def test_photos_of_one_size_and_time_are_told_apart(tmp_path):
    photos = tmp_path / "photos"
    photos.mkdir()
    for number in (1, 2):
        Image.fromarray(blotches(number)).save(photos / f"{number}.bmp")
        os.utime(photos / f"{number}.bmp", (0, 0))
    with serving(photos) as client:
        client.judge(CAT, yes=[1])

    swap(photos / "1.bmp", photos / "2.bmp")
    assert tagged(client.session.workdir) == {"2.bmp": "cat dog?"}


def test_another_picture_under_the_same_name_gets_no_answers_until_the_first_is_back(photos, workdir, review):
    first = (photos / "1.jpg").read_bytes()
    Image.fromarray(blotches(99, 120, 160)).save(photos / "1.jpg")
    assert "your answers wait until they are back: 1.jpg\n" in review(photos, "--workdir", workdir)
    assert tagged(workdir) == {"2.jpg": "dog cat?"}

    (photos / "back.jpg").write_bytes(first)
    review("--workdir", workdir)
    assert tagged(workdir) == {"back.jpg": "cat", "2.jpg": "dog cat?"}


def test_new_metadata_does_not_make_another_photo(photos, workdir, review):
    content = (photos / "1.jpg").read_bytes()
    comment = b"\xff\xfe\x00\x05cat"
    (photos / "1.jpg").write_bytes(content[:2] + comment + content[2:])
    review(photos, "--workdir", workdir)

    copy_and_delete(photos / "1.jpg", photos / "renamed.jpg")
    assert tagged(workdir)["renamed.jpg"] == "cat"


def test_identical_copies_keep_their_own_answers(serve, photos):
    shutil.copy(photos / "1.jpg", photos / "9.jpg")
    client = serve(photos)
    client.judge(CAT, yes=[1], no=[9])
    copy_and_delete(photos / "9.jpg", photos / "0.jpg")
    assert tagged(client.session.workdir) == {"1.jpg": "cat dog?", "0.jpg": "dog?"}


def test_an_open_review_follows_a_swap_and_refuses_a_first_answer_for_a_file_that_is_gone(client, photos):
    first, third = client.photo(1), client.photo(3)
    pixels = np.asarray(Image.open(photos / "1.jpg"), int)
    swap(photos / "1.jpg", photos / "2.jpg")
    (photos / "3.jpg").unlink()

    shown = Image.open(io.BytesIO(client("GET", "photos/1/screen.jpg")))
    assert np.abs(np.asarray(shown) - pixels).mean() < 3
    (refusal,) = client.send(change(first, verdicts={CAT: True}), change(third, verdicts={CAT: True}))["refused"]
    assert (refusal["photo"], "is gone" in refusal["reason"]) == (3, True)
    assert tagged(client.session.workdir) == {"2.jpg": "cat dog?"}


@pytest.mark.parametrize("moved", ["photos", "review", "both"])
def test_a_review_and_its_photos_may_move(tmp_path, moved):
    photos = write_photos(tmp_path / "old/photos", 2)
    with serving(photos) as client:
        client.judge(CAT, yes=[2])

    places = {"photos": photos, "review": client.session.workdir}
    for name in places if moved == "both" else [moved]:
        places[name] = Path(shutil.move(places[name], tmp_path / name))
    with serving(places["photos"] if moved == "photos" else None, workdir=places["review"]):
        (example,) = open_data(str(places["review"])).read("train").examples
    assert (example.photo, example.tags) == (places["photos"] / "2.jpg", (0,))


def test_a_name_that_is_not_unicode_keeps_its_tags(serve, photos):
    odd = photos / os.fsdecode(b"0\xff.jpg")
    shutil.copy(photos / "1.jpg", odd)
    client = serve(photos)
    client.judge(CAT, yes=[1])
    assert open_data(str(client.session.workdir)).read("train").examples[0].photo == odd


def test_the_same_photos_lead_to_the_same_review_however_they_are_named(photos, review, tmp_path):
    Path("tags.csv").write_text("file,tags\nphotos/1.jpg,cat\nphotos/2.jpg,dog\n")
    assert "Beginning a new review of 8 photos" in review("--data", "tags.csv")
    shutil.copy(photos / "1.jpg", photos / "added.jpg")
    assert "Resuming the review of 9 photos" in review("--data", "tags.csv")
    assert "Resuming the review of 9 photos" in review("photos")

    photos.rename("spring")
    assert "Resuming the review of 9 photos" in review("spring")
    assert [path.name for path in Path("runs").iterdir()] == ["review-tags"]


def test_other_photos_under_the_same_name_get_a_review_of_their_own(photos, review, tmp_path):
    other = write_photos(tmp_path / "other/photos", 2)
    review(photos)
    assert "new review of 2 photos" in review(other)
    assert str(Path("runs/review-photos-2")) in review(other)
    assert "review of other photos" in fails("review", other, "--workdir", "runs/review-photos")


def test_bad_starts_are_refused(photos, tmp_path):
    workdir = tmp_path / "review"
    assert "no photos were given" in fails("review")
    assert "holds no review yet" in fails("review", "--workdir", workdir)
    assert "no such folder" in fails("review", tmp_path / "nowhere", "--workdir", workdir)
    assert "no such folder" in fails("review", photos, "--ckpt", tmp_path / "nowhere", "--workdir", workdir)
    assert "train.stops" in fails("review", photos, "--config.train.stops=1", "--workdir", workdir)
    assert not workdir.exists()

    with serving(photos):
        assert "has it open" in fails("review", photos, "--workdir", workdir)
    assert "own store" in fails("review", "--data", workdir, "--workdir", tmp_path / "second")

    photos.rename(tmp_path / "elsewhere")
    assert "Name their new folder" in fails("review", "--workdir", workdir)
    assert "name their folder" in fails("check", "--data", workdir)
