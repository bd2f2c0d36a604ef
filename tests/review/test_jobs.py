"""Learn and Finish, with small programs in the place of the commands. test_whole_job.py runs the real ones."""

import subprocess
import sys

import pytest

from oicr_jax.data.readers import open_data
from oicr_jax.review import jobs
from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, ScriptedDetector, box, write_photos

REPORTS_AND_WAITS = """
import time
from oicr_jax.base import console
with console.progress("Training", 1000) as advance:
    for _ in range(1000):
        time.sleep(0.1)
        advance()
"""


@pytest.fixture
def commands(monkeypatch):
    """Has each command run `commands.program` in its place, and lists their arguments."""
    popen = subprocess.Popen

    class Commands(list):
        program = "pass"

    def start(arguments, **options):
        assert arguments[:4] == [sys.executable, "-P", "-m", "oicr_jax"]
        started.append(arguments[4:])
        return popen([sys.executable, "-c", started.program], **options)

    started = Commands()
    monkeypatch.setattr(jobs.subprocess, "Popen", start)
    return started


def test_learning_shows_progress_allows_edits_and_is_cancelled_without_a_trace(client, commands):
    assert "nothing to learn" in client("POST", "learn", 422)["error"]
    commands.program = REPORTS_AND_WAITS
    client.judge(CAT, yes=[8])
    client("POST", "learn")
    assert "Another job" in client("POST", "learn", 422)["error"]

    job = client.wait_for(lambda state: state["job"]["done"])["job"]
    assert (job["title"], job["total"]) == ("Training", 1000)
    client.judge(CAT, yes=[7])
    trained_on = open_data(commands[0][commands[0].index("--data") + 1]).read("train")
    assert [example.id for example in trained_on.examples] == ["8.jpg"]

    client("POST", "cancel")
    state = client("GET", "state")
    assert (state["job"]["state"], state["rounds"], state["counts"]["tagged"]) == ("cancelled", [], 2)
    assert not [*client.session.workdir.glob("round-*")]


def test_a_failed_command_gives_its_own_message(client, commands):
    commands.program = "import sys; print('reading'); sys.exit('error: the disk is full.\\nFree some space.')"
    client.judge(CAT, yes=[8])
    client("POST", "learn")
    job = client.finished_job()["job"]
    assert (job["state"], job["error"]) == ("failed", "the disk is full.\nFree some space.")


def test_the_change_is_measured_on_the_kept_out_photos_alone(serve, tmp_path, commands, monkeypatch):
    client = serve(write_photos(tmp_path / "photos", 20))
    for photo in range(1, 20):
        client.save(photo, [box(CAT, CAT_BOX if photo % 4 else DOG_BOX)])
    client("POST", "learn")
    assert client.finished_job()["rounds"][0]["measured"] == {"photos": 4}
    client.wait_for(lambda state: not state["guesser"]["left"])

    # Of the five kept-out cats, the detector so far finds the last alone, and the next one finds the other four.
    client.save(20, [box(CAT, CAT_BOX)])
    detect = ScriptedDetector.detect

    def detect_elsewhere(self, photo):
        boxes = detect(self, photo)
        boxes[0, 1:5] = DOG_BOX
        return boxes

    monkeypatch.setattr(ScriptedDetector, "detect", detect_elsewhere)
    client("POST", "learn")
    state = client.finished_job()
    newest = state["rounds"][1]
    assert (newest["tagged_photos"], newest["boxed_photos"], state["learn"]["isCurrent"]) == (15, 15, True)

    # By name the kept-out photos are 12, 16, 2, 5 and 9.jpg, so the last cat ranks third.
    assert newest["measured"]["photos"] == 5
    assert newest["measured"]["before"] == pytest.approx(1 / 5 * 1 / 3)
    assert newest["measured"]["after"] == pytest.approx(2 / 5 * 1 + 2 / 5 * 4 / 5)
    assert newest["measured"]["classes"][1] == {"name": "dog", "objects": 0, "before": None, "after": None}


def test_finish_runs_the_commands_that_it_shows_with_a_detector_that_has_todays_classes(client, commands):
    assert "no trained detector" in client("POST", "export", 422, format="yolo", name="final")["error"]
    client.save(1, [box(DOG, DOG_BOX)])
    client("POST", "learn")
    client.finished_job()

    client("POST", "export", format="coco", name="my export")
    exported = client.finished_job()["finish"]["exported"]
    assert [*map(jobs.shown, commands[1:])] == client("GET", "export?format=coco&name=my%20export")
    assert all("--boxes" in arguments for arguments in commands[:2])
    assert exported["dataset"] == str(client.session.workdir / "my export/dataset/coco")

    client("PUT", f"classes/{DOG}", name="wolf")
    assert "other classes" in client("POST", "export", 422, format="yolo", name="final")["error"]


def test_a_given_detector_brings_its_classes_and_does_not_replace_a_later_round(serve, photos, tmp_path, commands):
    client = serve(photos, classes=(), checkpoint=str(tmp_path / "photos"))
    assert [one["name"] for one in client("GET", "state")["classes"]] == ["cat", "dog"]
    client.judge(CAT, yes=[8])
    client("POST", "learn")
    client.finished_job()

    again = tmp_path / "again"
    again.mkdir()
    client.session.database.copy_to(again / "review.sqlite")
    restarted = serve(photos, classes=(), checkpoint=str(tmp_path / "photos"), workdir=again)
    assert restarted.session.model().checkpoint == str(again / "round-2")
