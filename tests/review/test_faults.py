"""The real command, under a kill and a disk that takes no more."""

import contextlib
import http.client
import re
import resource
import signal
import threading

import pytest

from tests.helpers import finish, spawn
from tests.review.helpers import CAT, CAT_BOX, Client, box

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def running(photos):
    """With a detector that cannot load, which spares the time."""
    with spawn("review", photos, "--classes=cat", "--ckpt", photos, "--workdir", photos.parent / "review") as server:
        try:
            yield server, Client(next(found[0] for line in server.stdout if (found := re.search(r"http://\S+", line))))
        finally:
            server.kill()


def crowd_of(count):
    return [box(CAT, CAT_BOX, id_=f"{number} of {count}") for number in range(count)]


def test_a_kill_among_edits_keeps_each_that_was_answered(photos):
    answered = 0
    for delay in (0.05, 0.11, 0.17, None):
        with running(photos) as (server, client):
            stored = client.photo(1)["boxes"]
            assert stored in (crowd_of(answered), crowd_of(answered + 1)), "an edit is there whole, or not at all"

            if delay is None:
                error = client.wait_for(lambda state: state["guesser"]["error"])["guesser"]["error"]
                assert str(photos) in error
                server.send_signal(signal.SIGINT)
                finish(server)
                break

            answered = len(stored) + 1
            client.draw(1, crowd_of(answered))
            threading.Timer(delay, server.kill).start()
            with contextlib.suppress(OSError, http.client.HTTPException):
                while not client.draw(1, crowd_of(answered + 1))["refused"]:
                    answered += 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_write_that_the_system_refuses_loses_nothing(photos):
    crowd = crowd_of(3000)
    with running(photos) as (server, client):
        client.draw(1, crowd[:1])
        usual = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
        size = (photos.parent / "review/review.sqlite").stat().st_size

        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, usual[1]))
        assert "Free some space" in client.draw(1, crowd, status=507)["error"]
        assert client("GET", "photos/1")["boxes"] == crowd[:1]

        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, usual)
        client.draw(1, crowd)
    with running(photos) as (_, client):
        assert client("GET", "photos/1")["boxes"] == crowd
