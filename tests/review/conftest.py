import contextlib
import subprocess
import sys
from types import SimpleNamespace

import pytest

from oicr_jax.review import guesser
from tests.review.helpers import ScriptedDetector, chromium, serving, write_photos

# It leaves behind what the page looks for: a round's folder, and the list of the exported photos.
STAND_IN = """
import json, pathlib, sys
arguments = sys.argv[1:]
flag = "--workdir" if arguments[0] == "train" else "--out"
folder = pathlib.Path(arguments[arguments.index(flag) + 1])
folder.mkdir(parents=True, exist_ok=True)
(folder / "detections.json").write_text(json.dumps({"images": [{}] * 7}))
"""


@pytest.fixture
def photos(tmp_path):
    return write_photos(tmp_path / "photos", 8)


@pytest.fixture
def scripted(monkeypatch):
    """Puts a detector whose answers are known in the place of the real one."""
    monkeypatch.setattr(guesser, "DetectorProcess", ScriptedDetector)


@pytest.fixture
def serve(scripted):
    """Starts a server with the arguments of `serving`, and gives its client once every photo is guessed."""
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **named: stack.enter_context(serving(*arguments, **named)).guessed()


@pytest.fixture
def commands(monkeypatch):
    """Runs STAND_IN and then `commands.program` in the place of each `oicr` command, and lists their arguments."""

    class Commands(list):
        program = ""

    def start(arguments, **options):
        assert arguments[:4] == [sys.executable, "-P", "-m", "oicr_jax"]
        started.append(arguments[4:])
        return subprocess.Popen([sys.executable, "-c", STAND_IN + started.program, *arguments[4:]], **options)

    started = Commands()
    monkeypatch.setattr("oicr_jax.review.children.subprocess", SimpleNamespace(Popen=start))
    return started


@pytest.fixture
def client(serve, photos):
    return serve(photos)


@pytest.fixture
def many(serve, tmp_path):
    """The client of a review of 20 photos, whose ids are their numbers."""
    photos = write_photos(tmp_path / "photos", 20)
    for photo in [*photos.iterdir()]:
        photo.rename(photo.with_stem(photo.stem.zfill(2)))
    return serve(photos)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    """Opens a link in a new tab. No tab may have a fault in its script, or ask another host for anything."""
    faults = []
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(60_000)
    context.on("weberror", lambda error: faults.append(str(error.error)))
    context.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    context.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))

    def open_link(link):
        page = context.new_page()
        page.goto(link)
        return page

    yield open_link
    context.close()
    assert not faults
