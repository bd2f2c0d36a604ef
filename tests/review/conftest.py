import contextlib
import threading

import pytest

from oicr_jax.review import guesser
from oicr_jax.review.server import Server
from tests.review.helpers import Client, ScriptedDetector, chromium, review_of, write_photos


@pytest.fixture
def photos(tmp_path):
    return write_photos(tmp_path / "photos", 8)


@pytest.fixture
def scripted(monkeypatch):
    """Puts a detector whose answers are known in the place of the real one."""
    monkeypatch.setattr(guesser, "DetectorProcess", ScriptedDetector)


@pytest.fixture
def serve(scripted):
    """Starts a server with the arguments of `review_of`, and gives its client once every photo is guessed."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, **named):
            session = stack.enter_context(review_of(*arguments, **named))
            server = Server(session, port=0)
            thread = threading.Thread(target=server.run)
            thread.start()
            stack.callback(thread.join)
            stack.callback(server.stop)

            client = Client(server.link, session)
            client.wait_for(lambda state: not state["guesser"]["left"] or state["guesser"]["error"])
            return client

        yield start


@pytest.fixture
def client(serve, photos):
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
