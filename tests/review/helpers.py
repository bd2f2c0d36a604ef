"""A small review, a detector whose answers are known, and a client for the page's requests."""

import contextlib
import http.client
import json
import os
import shutil
import threading
import time
import uuid
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from oicr_jax.review.detecting import Finding
from oicr_jax.review.detectors import Training
from oicr_jax.review.server import Server
from oicr_jax.review.sources import read_sources
from oicr_jax.review.workdirs import opened
from tests.helpers import blotches

CAT, DOG = 1, 2  # the classes' ids
CAT_BOX = (0.125, 0.25, 0.5, 0.75)
DOG_BOX = (0.625, 0.125, 0.875, 0.5)
_OFFLINE_FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def write_photos(folder, count):
    """1.jpg and so on. Up to nine, their ids are their numbers."""
    folder.mkdir(parents=True)
    for number in range(1, count + 1):
        Image.fromarray(blotches(number, 120, 160)).save(folder / f"{number}.jpg")
    return folder


def swap(first, second):
    spare = first.rename(first.with_name("spare"))
    second.rename(first)
    spare.rename(second)


def rename_at_random(folder, rng):
    """Swaps two photos' names, or gives one a new name, which may be in a subfolder."""
    first, second, *_ = rng.permutation(sorted(folder.rglob("*.jpg")))
    if rng.random() < 0.5:
        swap(first, second)
        return
    target = folder / rng.choice([".", "2026"]) / f"{rng.integers(10, 10**9)}.jpg"
    target.parent.mkdir(exist_ok=True)
    first.rename(target)


@contextlib.contextmanager
def serving(photos, classes=("cat", "dog"), data=None, checkpoints=(), workdir=None):
    """A review with its server, and a client of that."""
    sources = read_sources(photos, data and str(data), Options(), classes)
    with opened(workdir or photos.parent / "review", sources, [*map(str, checkpoints)], Training()) as session:
        server = Server(session, port=0)
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            yield Client(server.link, session)
        finally:
            server.stop()
            thread.join()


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


def tagged(store):
    """The same for the photos that have been judged, whatever their split."""
    return {name: tags for split, own in splits(store).items() if split != "untagged" for name, tags in own.items()}


class ScriptedDetector:
    """In N.jpg it finds a cat with a score of N / 10, and a dog far below the threshold."""

    unknown = ()

    def __init__(self, model):
        self.names = model.names or ("cat", "dog")
        self.is_trained = bool(model.checkpoint)

    def greet(self):
        return self.names, 0.45

    def detect(self, photo):
        if not photo.stem.isdigit():
            return None
        boxes = np.float32([[0, *CAT_BOX, int(photo.stem) / 10], [1, *DOG_BOX, 0.01]])
        return Finding(boxes[: len(self.names)], np.float32(self.unknown).reshape(-1, 6))

    def kill(self):
        pass

    def close(self):
        pass


def train_to(monkeypatch, cat_box=CAT_BOX, reverses_scores=False):
    """Has the trained detectors find the cat elsewhere, or be surest where the names alone are least sure."""

    def detect(self, photo):
        boxes, unknown = _detect(self, photo)
        if self.is_trained:
            boxes[0, 1:5] = cat_box
            boxes[0, 5] = 1 / int(photo.stem) if reverses_scores else boxes[0, 5]
        return Finding(boxes, unknown)

    monkeypatch.setattr(ScriptedDetector, "detect", detect)


_detect = ScriptedDetector.detect


def box(class_id, corners, score=None, id_=None):
    corners = dict(zip(("x1", "y1", "x2", "y2"), corners, strict=True))
    return {"id": id_ or uuid.uuid4().hex, "class_id": class_id, **corners, "score": score}


def change(seen, **after):
    """What the page sends to give the photo `seen` other `verdicts`, or other `boxes` that may be `accepted`."""
    before = {"verdicts": {c: seen["verdicts"].get(str(c)) for c in after.get("verdicts", {})}}
    if "boxes" in after:
        before |= {"boxes": seen["boxes"], "accepted": seen["accepted"]}
    return {"photo": seen["id"], "before": before, "after": after}


def acceptance(seen, boxes, class_ids=(CAT, DOG)):
    verdicts = {c: any(one["class_id"] == c for one in boxes) for c in class_ids}
    return change(seen, verdicts=verdicts, boxes=[one | {"score": None} for one in boxes], accepted=True)


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    content: bytes


class Client:
    def __init__(self, link, session=None):
        self.link = link
        self.session = session
        self.address = urlsplit(link)

    def raw(self, method, path, body=None, headers=()):
        """`path` is sent as it is."""
        with contextlib.closing(http.client.HTTPConnection(self.address.netloc, timeout=60)) as connection:
            connection.request(method, path, body, dict(headers))
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def __call__(self, method, path, status=200, **body):
        body.setdefault("edit", uuid.uuid4().hex)
        answer = self.raw(method, f"{self.address.path}api/{path}", None if method == "GET" else json.dumps(body))
        assert answer.status == status, answer.content
        return json.loads(answer.content) if answer.headers["Content-Type"] == "application/json" else answer.content

    def photo(self, photo_id):
        return self("GET", f"photos/{photo_id}")

    def send(self, *changes, **more):
        return self("POST", "edits", **{"changes": changes} | more)

    def judge(self, class_id, yes=(), no=()):
        outcome = self.send(*(change(self.photo(photo), verdicts={class_id: photo in yes}) for photo in (*yes, *no)))
        assert not outcome["refused"]
        return outcome

    def accept(self, photo, *boxes):
        class_ids = [one["id"] for one in self("GET", "state")["classes"]]
        outcome = self.send(acceptance(self.photo(photo), boxes, class_ids))
        assert not outcome["refused"]
        return outcome

    def draw(self, photo, boxes, status=200):
        return self.send(change(self.photo(photo), boxes=boxes), status=status)

    def guessed(self):
        self.wait_for(lambda state: not state["guesser"]["left"] or state["guesser"]["error"])
        return self

    def learn(self):
        self("POST", "learn")
        return self.finished_job()

    def wait_for(self, condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not condition(state := self("GET", "state")):
            assert time.monotonic() < deadline, state
            time.sleep(0.02)
        return state

    def finished_job(self):
        return self.wait_for(lambda state: state["job"]["state"] != "running")


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", *_OFFLINE_FLAGS])


def on_screen(page, x, y):
    """Where a point of the photo in Correct is, given as fractions."""
    sheet = page.locator(".sheet").bounding_box()
    return sheet["x"] + x * sheet["width"], sheet["y"] + y * sheet["height"]


def drag(page, start, end, button="left"):
    page.mouse.move(*on_screen(page, *start))
    target = on_screen(page, *end)
    page.mouse.down(button=button)
    page.mouse.move(*target, steps=3)
    page.mouse.up(button=button)


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def tags(page, client, class_id):
    """The confirmed and the rejected photos, as the store has them once the page has saved."""
    wait_until_saved(page)
    views = (client("GET", f"classes/{class_id}/{view}") for view in ("confirmed", "rejected"))
    return [sorted(photo["id"] for photo in view) for view in views]


def stored(page, client, photo):
    wait_until_saved(page)
    return [tuple(one[key] for key in ("class_id", "x1", "y1", "x2", "y2")) for one in client.photo(photo)["boxes"]]


def near(*boxes):
    return [pytest.approx(values, abs=0.003) for values in boxes]


def tagging(open_page, client):
    page = open_page(client.link)
    page.locator(".tile.cursor").wait_for()
    return page


def correcting(open_page, client, photo=8):
    """Opens Correct at a photo that is tagged "cat"."""
    client.judge(CAT, yes=[photo])
    page = open_page(f"{client.link}#correct/open/{photo}")
    page.locator(".sheet .box").first.wait_for()
    return page


def tile(page, name):
    return page.locator(f'.tile[title="{name}"]')


def wait_until_saved(page):
    page.locator("#saved.saved").wait_for()
