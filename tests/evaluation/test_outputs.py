"""What `evaluate`, `proposals` and `check` write never takes the place of someone's work."""

import json
import os
import random
import shutil

import pytest

from oicr_jax.base import saving
from oicr_jax.base.errors import InputError
from tests.helpers import fails, succeeds


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".oicr" not in path.parts}


def forget_the_record(folder):
    """As the first release left its outputs."""
    for record in list(folder.rglob(".oicr")):
        shutil.rmtree(record)


@pytest.fixture
def evaluate(tiny_run, tmp_path):
    places = ["--json", tmp_path / "figures.json", "--report", tmp_path, "--out", tmp_path]
    return ["evaluate", "--ckpt", tiny_run, "--split=test", *places]


def test_an_edited_output_stops_all_writing(evaluate, tiny_run, tmp_path):
    succeeds(*evaluate)
    first = contents(tmp_path)

    for name in ("figures.json", "index.html", "comp4_det_test_disc.txt"):
        (path,) = tmp_path.rglob(name)
        path.write_bytes(first[path] + b"my note")
        assert f"{path}: not replaced, as it has been edited" in fails(
            *evaluate, "--ckpt", tiny_run / "checkpoints/0000002"
        )
        assert contents(tmp_path) == first | {path: first[path] + b"my note"}
        path.write_bytes(first[path])

    succeeds(*evaluate, "--ckpt", tiny_run / "checkpoints/0000002")
    assert contents(tmp_path).keys() == first.keys() and contents(tmp_path) != first


def test_outputs_with_no_record_stay(evaluate, tmp_path):
    succeeds(*evaluate)
    forget_the_record(tmp_path)
    before = contents(tmp_path)
    assert "no record" in fails(*evaluate)
    assert contents(tmp_path) == before


def test_result_files_that_nobody_asked_for_give_way(tiny_run, tmp_path):
    run = shutil.copytree(tiny_run, tmp_path / "run")
    succeeds("evaluate", "--ckpt", run, "--split=test")
    (edited,) = run.rglob("comp4_det_test_disc.txt")
    edited.write_text("mine")

    output = succeeds("evaluate", "--ckpt", run, "--split=test", "--json", tmp_path / "figures.json")

    assert "warning: going on without this evaluation's results" in output and "Results:" not in output
    assert edited.read_text() == "mine" and (tmp_path / "figures.json").exists()


def test_proposals(tmp_path):
    command = ["proposals", "--config=demo", "--data=scenes:12", "--out", tmp_path]
    succeeds(*command)
    succeeds(*command)

    first, last = sorted(tmp_path.glob("*.mat"))
    first.unlink()
    last.write_bytes(b"mine")
    assert f"{last}: not replaced" in fails(*command)
    assert contents(tmp_path) == {last: b"mine"}


def test_check_never_writes_over_the_data(scenes):
    table = scenes / "tags.csv"
    table.write_text("file,tags\ntest_000000,cross\n")
    assert "choose another --json" in fails("check", "--data", table, "--json", table)
    assert table.read_text() == "file,tags\ntest_000000,cross\n" and not (scenes / ".oicr").exists()


def test_json_goes_to_an_empty_file_through_a_link_and_down_a_pipe(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "link").symlink_to("empty")
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        for name in ("link", "pipe"):
            saving.save([saving.json_file(tmp_path / name, {"mAP": 1})])
        assert json.load(pipe) == json.loads((tmp_path / "empty").read_text()) == {"mAP": 1}
    assert (tmp_path / "link").is_symlink()


@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_saves_and_edits_loses_an_edit(seed, tmp_path):
    rng = random.Random(seed)
    paths = [tmp_path / name for name in "abc"]
    edited = {}
    for turn in range(40):
        action = rng.choice(["save", "save", "edit", "delete"])
        chosen = rng.sample(paths, 2)
        if action == "edit":
            edited[chosen[0]] = f"edit {turn}".encode()
            chosen[0].write_bytes(edited[chosen[0]])
        elif action == "delete":
            edited.pop(chosen[0], None)
            chosen[0].unlink(missing_ok=True)
        else:
            expected = contents(tmp_path)
            output = saving.Output("results", "--out", tmp_path, dict.fromkeys(chosen, f"turn {turn}".encode))
            if edited.keys() & chosen:
                with pytest.raises(InputError, match="not replaced"):
                    saving.save([output])
            else:
                saving.save([output])
                expected |= dict.fromkeys(chosen, f"turn {turn}".encode())
            assert contents(tmp_path) == expected
