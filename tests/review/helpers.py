"""A small review, a detector whose answers are known, and a client for the page's requests."""

import contextlib
import http.client
import json
import os
import shutil
import time
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

from oicr_jax.data.readers.source import Options
from oicr_jax.review.session import Training, opened
from oicr_jax.review.sources import read_sources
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


def review_of(photos, classes=("cat", "dog"), data=None, checkpoint="", training=None, workdir=None):
    workdir = workdir or photos.parent / "review"
    sources = read_sources(photos, data and str(data), Options(), [*classes], workdir)
    return opened(workdir, sources, checkpoint, training or Training())


class ScriptedDetector:
    """In N.jpg it finds a cat with a score of N / 10, and a dog far below the threshold."""

    def __init__(self, model):
        self.names = model.names or ("cat", "dog")

    def greet(self):
        return self.names, 0.45

    def detect(self, photo):
        if not photo.stem.isdigit():
            return None
        boxes = np.float32([[0, *CAT_BOX, int(photo.stem) / 10], [1, *DOG_BOX, 0.01]])
        return boxes[: len(self.names)]

    def kill(self):
        pass

    close = kill


def box(class_id, corners, score=None):
    return {"class_id": class_id, **dict(zip(("x1", "y1", "x2", "y2"), corners, strict=True)), "score": score}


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
        answer = self.raw(method, f"{self.address.path}api/{path}", json.dumps(body) if body else None)
        assert answer.status == status, answer.content
        return json.loads(answer.content) if answer.headers["Content-Type"] == "application/json" else answer.content

    def judge(self, class_id, yes=(), no=()):
        verdicts = [[photo, class_id, photo in yes] for photo in (*yes, *no)]
        return self("POST", "tags", verdicts=verdicts)

    def save(self, photo, boxes, accepted=True, revision=None, status=200):
        stored = self("GET", f"photos/{photo}")
        classes = [tag["class_id"] for tag in stored["tags"]]
        revision = stored["revision"] if revision is None else revision
        return self(
            "PUT", f"photos/{photo}", status, boxes=boxes, accepted=accepted, revision=revision, classes=classes
        )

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


def wait_until_saved(page):
    page.locator("#saved.saved").wait_for()
