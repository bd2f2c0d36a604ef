"""Real processes, real signals and real files."""

import json
import resource
import shutil
import signal
import time

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from oicr_jax import checkpoints
from oicr_jax.training.step import Trainer
from tests.helpers import TINY, fails, finish, rows, spawn, succeeds


def assert_same_run(a, b):
    assert rows(a) == rows(b)
    first, second = checkpoints.load_newest(a), checkpoints.load_newest(b)
    np.testing.assert_equal((first.weights, first.optimizer), (second.weights, second.optimizer))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_rows(process, workdir, count):
    path, deadline = workdir / "metrics.jsonl", time.monotonic() + 200
    while not path.exists() or path.read_bytes().count(b"\n") < count:
        assert process.poll() is None and time.monotonic() < deadline, finish(process)
        time.sleep(0.005)


@pytest.fixture
def copy(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "copy")


@pytest.mark.slow
def test_kills_and_signals_lose_nothing(tmp_path):
    command = ["train", *TINY, "--config.train.steps=150", "--config.train.log_every=3"]
    succeeds(*command, "--workdir", tmp_path / "calm", "--config.data.workers=1")
    workdir, rng = tmp_path / "stopped", np.random.default_rng(0)
    command += ["--workdir", workdir, "--config.train.checkpoint_every=4", "--config.data.workers=3"]
    for count, number in ((10, signal.SIGKILL), (30, signal.SIGTERM), (50, signal.SIGKILL), (70, signal.SIGINT)):
        process = spawn(*command, devices=2)
        wait_for_rows(process, workdir, count)
        if count == 10:
            process.send_signal(signal.SIGSTOP)
            assert "another process is training here" in fails(*command)
        time.sleep(rng.uniform(0, 0.1))
        process.send_signal(number)
        output = finish(process, -number if number == signal.SIGKILL else 128 + number)
        if number != signal.SIGKILL:
            assert f"Saved step {rows(workdir)[-1]['step']}" in output and "same command again to resume" in output
    with (workdir / "metrics.jsonl").open("a") as file:
        file.write('{"step": 9, "lo')
    succeeds(*command)
    assert_same_run(workdir, tmp_path / "calm")
    assert [row["step"] for row in rows(workdir)] == list(range(1, 151))


def test_a_finished_run_stays_and_more_steps_go_on(copy, tmp_path):
    before = contents(copy)
    assert "has finished 6 steps" in succeeds("train", *TINY, "--workdir", copy)
    assert contents(copy) == before
    for workdir in (copy, tmp_path / "straight"):
        succeeds("train", *TINY, "--workdir", workdir, "--config.train.steps=9")
    assert_same_run(copy, tmp_path / "straight")
    assert EventAccumulator(str(copy / "tensorboard")).Reload().Scalars("loss")[-1].step == 9
    record = json.loads((copy / "run.json").read_text())
    assert [start["step"] for start in record["starts"]] == [0, 6] and "jax" in record["starts"][0]["versions"]


def test_another_config_or_other_data_is_refused(copy, scenes):
    before, command = contents(copy), ["train", *TINY, "--workdir", copy]
    assert "train.learning_rate: 0.001 -> 0.5" in fails(*command, "--config.train.learning_rate=0.5")
    assert "has finished" in succeeds(*command, "--data", scenes)  # the same data, moved
    shutil.copy(scenes / "JPEGImages/test_000000.png", scenes / "JPEGImages/trainval_000000.png")
    assert "images: '12 with hash" in fails(*command, "--data", scenes)
    assert contents(copy) == before


@pytest.mark.parametrize("name", ["arrays/weights.hidden.fc6.kernel/0.0", "checkpoint.json"])
def test_one_flipped_bit_falls_back_and_deletes_nothing(name, copy, tiny_run):
    path = copy / "checkpoints/0000006" / name
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert checkpoints.load(copy).step == 4
    output = succeeds("train", *TINY, "--workdir", copy)
    assert "Falling back" in output and "Resuming from step 4" in output
    assert_same_run(copy, tiny_run)
    assert [kept.read_bytes() for kept in copy.glob(f"checkpoints/0000006.damaged*/{name}")] == [damaged]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the limit on file size is Linux's")
def test_a_full_disk_keeps_the_last_checkpoint(copy):
    process = spawn("train", *TINY, "--workdir", copy, "--config.train.steps=8", devices=2)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    output = finish(process, 1)
    assert "cannot be written" in output and "Free some space" in output
    assert not (copy / "checkpoints/draft").exists()
    assert checkpoints.load(copy).step == 6


def test_a_non_finite_step_never_reaches_the_weights(copy, tiny_run, monkeypatch):
    place = Trainer.place
    poisoned = lambda rows: rows._replace(share=rows.share * np.nan) if hasattr(rows, "share") else rows  # noqa: E731
    monkeypatch.setattr(Trainer, "place", lambda self, rows: place(self, poisoned(rows)))
    assert "5 steps in a row" in fails("train", *TINY, "--workdir", copy, "--config.train.steps=500")
    before, after = checkpoints.load_newest(tiny_run), checkpoints.load_newest(copy)
    np.testing.assert_equal((before.weights, before.optimizer), (after.weights, after.optimizer))
    assert after.skipped_steps == after.step - 6 >= 5
    assert all(row["skipped"] and row["loss"] is None and len(row["images"]) == 2 for row in rows(copy)[6:])
