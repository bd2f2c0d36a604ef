"""The requests that the page makes, and those that it must refuse."""

import io
import json
from unittest.mock import ANY

import numpy as np
import pytest
from PIL import Image

from oicr_jax.base.errors import InputError
from tests.helpers import fails
from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, ScriptedDetector, box, change, serving


def grid(client, class_id, view="open"):
    return [photo["id"] for photo in client("GET", f"classes/{class_id}/{view}")]


def test_only_the_link_on_this_machine_gets_in(client):
    prefix = client.address.path
    edit = json.dumps({"edit": "first", "changes": [change(client.photo(1), verdicts={CAT: True})]})
    assert client.address.hostname == "127.0.0.1"

    for path in ("/", "/api/state", "/main.js", f"{prefix[:-2]}/api/state", f"{prefix[:-1]}x/", "/%C3%A9/"):
        assert client.raw("GET", path).status == 403
    for headers in (
        {"Host": "photos.example"},
        {"Host": f"127.0.0.1.example:{client.address.port}"},
        {"Origin": "http://photos.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ):
        assert client.raw("GET", f"{prefix}api/photos/1/tile.jpg", headers=headers).status == 403
        assert client.raw("POST", f"{prefix}api/edits", edit, headers).status == 403
    assert client.raw("POST", f"{prefix}api/edits", headers={"Content-Length": str(1 << 30)}).status == 413
    assert client("GET", "state")["counts"]["tagged"] == 0

    tunnelled = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.raw("POST", f"{prefix}api/edits", edit, tunnelled).status == 200
    assert "default-src 'self'" in client.raw("GET", prefix).headers["Content-Security-Policy"]


def test_no_file_is_served_but_the_photos_and_the_page(serve, photos):
    (photos.parent / "notes.txt").write_text("private")
    (photos / "link.jpg").symlink_to(photos.parent / "notes.txt")
    client = serve(photos)

    notes = photos.parent / "notes.txt"
    for path in ("../server.py", "%2e%2e/server.py", "..%2fserver.py", str(notes), "review.sqlite", "api/photos/99"):
        assert client.raw("GET", client.address.path + path).status == 404
    assert "cannot be read as a photo" in client("GET", "photos/9/screen.jpg", 422)["error"]


def test_a_photo_is_shown_upright_and_never_changed(serve, photos):
    turned = Image.Exif()
    turned[0x0112] = 6
    Image.open(photos / "1.jpg").save(photos / "1.jpg", exif=turned)
    before = {path: path.read_bytes() for path in photos.iterdir()}

    client = serve(photos)
    client.accept(1, box(CAT, CAT_BOX))
    shown = Image.open(io.BytesIO(client("GET", "photos/1/screen.jpg")))
    upright = np.rot90(np.asarray(Image.open(photos / "1.jpg")), -1)
    assert np.abs(np.asarray(shown, int) - upright).mean() < 3
    assert {path: path.read_bytes() for path in photos.iterdir()} == before


def test_doubted_tags_come_first_and_then_the_best_guesses(serve, photos):
    (photos / "tags.csv").write_text("file,tags\n1.jpg,cat\n2.jpg,dog\n5.jpg,dog\n8.jpg,cat\n")
    client = serve(photos, data=photos / "tags.csv")
    assert grid(client, CAT) == [1, 5, 7, 6, 4, 3, 8, 2]
    assert [photo["doubted"] for photo in client("GET", f"classes/{CAT}/open")] == [True] * 2 + [False] * 6

    assert [one["doubted"] for one in client("GET", "state")["classes"]] == [2, 2]

    client.judge(CAT, yes=[1, 7], no=[6])
    assert grid(client, CAT) == [5, 4, 3, 8, 2]
    assert grid(client, CAT, "confirmed") == [8, 7, 1]
    assert grid(client, CAT, "rejected") == [5, 6, 2]


def test_suggestions_follow_the_tags_and_a_click_offers_what_was_missed(client):
    def suggested(photo):
        return [found["class_id"] for found in client("GET", f"photos/{photo}")["boxes"]]

    client.judge(CAT, yes=[1], no=[8])
    assert [suggested(photo) for photo in (1, 2, 7, 8)] == [[CAT], [], [CAT], []]

    def offered(x, y, boxes=()):
        return client("POST", "photos/7/candidates", x=x, y=y, boxes=boxes)

    assert offered(0.75, 0.3) == [box(DOG, DOG_BOX, pytest.approx(0.01), ANY)]
    assert offered(0.75, 0.3, [box(CAT, DOG_BOX)]) == []
    assert offered(0.95, 0.95) == []


def test_a_full_disk_refuses_the_edit_and_keeps_the_earlier_ones(client):
    def limit_pages(count):
        with client.session.database.transaction() as sql:
            sql.execute(f"PRAGMA max_page_count = {count}")

    first = [box(CAT, CAT_BOX)]
    client.draw(1, first)
    limit_pages(1)  # SQLite then allows only the pages that the file has
    crowd = [box(DOG, DOG_BOX) for _ in range(500)]
    assert "Free some space" in client.draw(1, crowd, status=507)["error"]
    assert client.photo(1)["boxes"] == first

    limit_pages(10_000)
    client.draw(1, crowd)
    assert client.photo(1)["boxes"] == crowd


def test_a_malformed_edit_is_refused(client):
    for corners in [(0.5, 0, 0.5, 1), (0, 0, 1.5, 1), (0.6, 0, 0.4, 1)]:
        client.draw(1, [box(CAT, corners)], status=422)
    client.draw(1, [box(99, CAT_BOX)], status=422)
    for bad in (box(CAT, (0, 0, float("nan"), 1)), box("cat", CAT_BOX), box(CAT, CAT_BOX, id_=3), {}, 3):
        client.draw(1, [bad], status=400)

    good = change(client.photo(1), verdicts={CAT: True})
    client.send(good, change(client.photo(2), verdicts={99: True}), status=422)
    for bad in (good | {"photo": 99}, good | {"after": []}, good | {"after": {"verdicts": {CAT: "yes"}}}):
        client.send(good, bad, status=400)
    for body in ("[", "[]", "[" * 100_000):
        assert client.raw("POST", f"{client.address.path}api/edits", body).status == 400
    for name in ("../out", "/tmp/out", "", "round-1"):
        client("GET", f"export?format=yolo&name={name}", 422)

    counts = client("GET", "state")["counts"]
    assert (counts["tagged"], counts["unfinished"]) == (0, 0)


def test_a_detector_that_fails_leaves_the_page_usable_and_can_be_tried_again(serve, photos, monkeypatch):
    def refuse(_):
        raise InputError("the hub cannot be reached.")

    with monkeypatch.context() as patch:
        patch.setattr(ScriptedDetector, "greet", refuse)
        client = serve(photos)
    assert client("GET", "state")["guesser"]["error"] == "the hub cannot be reached."
    client.judge(CAT, yes=[1])
    assert len(grid(client, CAT)) == 7

    client("POST", "guesser")
    client.wait_for(lambda state: not state["guesser"]["left"])
    assert grid(client, CAT) == [8, 7, 6, 5, 4, 3, 2]


def test_a_restart_keeps_the_port_and_guesses_only_in_photos_that_have_changed(photos, scripted, monkeypatch):
    with serving(photos) as first:
        first.guessed()
    Image.new("RGB", (9, 9)).save(photos / "3.jpg")

    monkeypatch.setattr(ScriptedDetector, "detect", lambda *_: None)
    with serving(photos) as second:
        assert sorted(second.session.guesses.by_photo) == [1, 2, 4, 5, 6, 7, 8]
    assert second.address.port == first.address.port
    assert second.address.path != first.address.path


def test_a_port_in_use_is_named(client, photos, tmp_path):
    port = client.address.port
    assert f"--port {port}: address already in use." in fails(
        "review", photos, "--port", port, "--workdir", tmp_path / "second"
    )
