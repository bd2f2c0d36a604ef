"""Learn and Finish, with small programs in the place of the commands. test_whole_job.py runs the real ones."""

import shutil
import threading

import pytest

from oicr_jax.base.errors import InputError
from oicr_jax.data.readers import open_data
from oicr_jax.review import jobs
from tests.review.helpers import CAT, CAT_BOX, DOG, DOG_BOX, ScriptedDetector, box, serving, train_to

REPORTS_AND_WAITS = """
import time
from oicr_jax.base import console
with console.progress("Training", 1000) as advance:
    for _ in range(1000):
        time.sleep(0.1)
        advance()
"""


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
    assert (state["job"]["state"], len(state["rounds"]), state["counts"]["tagged"]) == ("cancelled", 1, 2)
    assert not [*client.session.workdir.glob("round-*")]


def test_a_command_gives_its_own_error_and_warnings(client, commands):
    commands.program = "print('warning: few tags:\\n  a\\nread'); sys.exit('error: the disk is full.\\nFree some.')"
    client.judge(CAT, yes=[8])
    job = client.learn()["job"]
    assert (job["state"], job["error"]) == ("failed", "the disk is full.\nFree some.")

    commands.program = commands.program.partition(";")[0]
    assert client.learn()["rounds"][1]["warnings"] == ["few tags:\n  a"]


def test_a_round_is_put_in_use_only_if_it_measures_as_well_by_the_kept_out_boxes(many, commands, monkeypatch):
    # The kept-out cats are 4, 8, 12, 16 and 20. The names alone find the first three, and rank them last.
    for photo in range(1, 21):
        many.accept(photo, box(CAT, DOG_BOX if photo in (16, 20) else CAT_BOX))

    train_to(monkeypatch, cat_box=(0, 0, 0.1, 0.1))
    state = many.learn()
    worse = state["rounds"][1]
    assert (worse["tagged_photos"], worse["boxed_photos"], worse["isCurrent"]) == (15, 15, True)
    assert worse["measured"]["before"] == pytest.approx(3 / 5 * 3 / 5)
    assert (worse["measured"]["by"], worse["measured"]["after"], state["inUse"]) == ("boxes", 0, 0)
    assert worse["measured"]["classes"][1] == {"name": "dog", "objects": 0, "before": None, "after": None}

    train_to(monkeypatch, cat_box=DOG_BOX)
    state = many.learn()
    assert (state["rounds"][2]["measured"]["after"], state["inUse"]) == (pytest.approx(2 / 5), 2)


def test_with_too_few_boxes_the_kept_out_tags_decide_and_with_too_few_of_those_nothing_changes(
    many, commands, monkeypatch
):
    many.judge(CAT, yes=range(1, 13))
    state = many.learn()
    assert (state["rounds"][1]["measured"], state["inUse"]) == ({"by": None, "photos": 3, "against": 0}, 0)

    # Kept out are the cats 4, 8 and 12, and then 16 and 20, which the names alone score higher.
    many.judge(CAT, no=range(13, 21))
    train_to(monkeypatch, reverses_scores=True)
    state = many.learn()
    measured = state["rounds"][2]["measured"]
    assert (measured["by"], measured["photos"], state["inUse"]) == ("tags", 5, 2)
    assert (measured["before"], measured["after"]) == (pytest.approx(3 / 5), 1)

    for arguments in commands:
        taught = open_data(arguments[arguments.index("--data") + 1]).read("train").examples
        assert all(int(example.photo.stem) % 4 for example in taught)


def test_a_round_that_is_cancelled_while_it_is_measured_is_kept_but_not_used(many, commands, monkeypatch):
    killed = threading.Event()

    def wait_for_kill(_):
        killed.wait(60)
        raise InputError("the detector's process has ended.")

    many.judge(CAT, yes=range(1, 13), no=range(13, 21))
    monkeypatch.setattr(ScriptedDetector, "greet", wait_for_kill)
    monkeypatch.setattr(ScriptedDetector, "kill", lambda _: killed.set())
    many("POST", "learn")
    many.wait_for(lambda state: state["job"]["title"] == "Measuring round 1")
    many("POST", "cancel")

    state = many("GET", "state")
    assert (state["job"]["state"], state["inUse"], state["rounds"][1]["measured"]) == ("cancelled", 0, None)


def test_the_choice_of_detector_is_kept_while_its_folder_is_there(photos, scripted, commands):
    with serving(photos) as client:
        client.judge(CAT, yes=[8])
        for number in (1, 2):
            client.learn()
            client("PUT", "detector", number=number)
        client("PUT", "detector", number=1)

    with serving(photos) as client:
        assert client("GET", "state")["inUse"] == 1
    shutil.rmtree(client.session.workdir / "round-1")
    with serving(photos) as client:
        assert client("GET", "state")["inUse"] == 2
        assert "is gone" in client("PUT", "detector", 422, number=1)["error"]


def test_a_given_detector_is_used_when_it_is_first_given_or_replaces_another(photos, scripted, commands, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    second.mkdir()

    def in_use_after_start(*checkpoints):
        with serving(photos, classes=(), checkpoints=checkpoints) as client:
            return client.guessed()("GET", "state")["inUse"]

    with serving(photos, classes=(), checkpoints=[first, second]) as client:
        state = client.wait_for(lambda state: state["classes"])
        assert ([one["name"] for one in state["classes"]], len(state["rounds"])) == (["cat", "dog"], 3)
        client.judge(CAT, yes=[8])
        client.learn()
        client("PUT", "detector", number=3)

    assert [in_use_after_start(*given) for given in ([first, second], [second], [first], [])] == [3, 2, 1, 1]


def test_a_given_detector_that_never_loaded_is_forgotten(photos, scripted, monkeypatch):
    def refuse(_):
        raise InputError("it holds no checkpoint.")

    with monkeypatch.context() as patch:
        patch.setattr(ScriptedDetector, "greet", refuse)
        with serving(photos, checkpoints=[photos]) as client:
            client.guessed()
    with serving(photos) as client:
        state = client("GET", "state")
    assert (state["inUse"], len(state["rounds"])) == (0, 1)


def test_a_given_detector_guesses_for_a_class_once_that_has_its_name(serve, photos):
    client = serve(photos, classes=["lynx"], checkpoints=[photos])
    assert client("GET", "state")["rounds"][1]["unknown"] == ["lynx"]

    client("PUT", f"classes/{CAT}", name="Cat")
    assert client.guessed()("GET", "state")["rounds"][1]["unknown"] == []
    assert client("GET", f"classes/{CAT}/open")[0]["score"] == 0.8


def export(client, format_):
    client("POST", "export", format=format_, name="my export")
    return client.finished_job()


def test_finish_needs_no_round_and_runs_the_commands_that_it_shows(client, commands):
    client.accept(1, box(DOG, DOG_BOX))
    exported = export(client, "csv")["finish"]["exported"]
    assert [*map(jobs.shown, commands)] == client("GET", "export?format=csv&name=my%20export")
    assert {"--classes=cat, dog", "--boxes", "--replace"} <= {*commands[0]}
    assert exported["dataset"] == str(client.session.workdir / "my export/dataset/csv")
    assert (exported["detector"], exported["photos"], exported["leftOut"]) == (None, 7, 1)


def test_finish_renames_the_detectors_classes_and_waits_for_a_round_that_knows_a_new_one(client, commands):
    client.judge(CAT, yes=[8])
    client.learn()
    client("PUT", "detector", number=1)
    client("PUT", f"classes/{DOG}", name="wolf")
    detector = export(client, "coco")["finish"]["exported"]["detector"]
    assert "--rename=dog=wolf" in commands[1]
    assert client("GET", "state")["rounds"][1]["isCurrent"]
    assert commands[2][:3] == ["predict", "--ckpt", detector]

    client("POST", "classes", name="fox")
    assert "does not know fox" in client("POST", "export", 422, format="yolo", name="final")["error"]
