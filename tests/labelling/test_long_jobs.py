import json
import shutil
import time

import filelock
import pytest

from oicr_jax import Detector
from oicr_jax.base import files
from oicr_jax.recipes.oicr.predictor import OicrPredictor
from tests.helpers import ROOT, fails, finish, spawn, succeeds
from tests.labelling.outputs import contents, results
from tests.training.cluster import free_address, srun_environments

FORMATS = [f"--format={name}" for name in ("coco", "voc", "yolo", "label-studio")]


@pytest.fixture
def album(scenes, tmp_path):
    folder = tmp_path / "album"
    folder.mkdir()
    for number in range(3):
        shutil.copy(scenes / f"JPEGImages/test_{number:06d}.png", folder / f"{number}.png")
    (folder / "1 broken.jpg").write_text("not a photo")
    return folder


@pytest.fixture
def label(tiny_run, album):
    return lambda out, *flags: succeeds("predict", "--ckpt", tiny_run, album, "--out", out, "--threshold=0", *flags)


@pytest.fixture
def detected(monkeypatch):
    """An entry for each photo that has gone through the network."""
    calls, detect = [], OicrPredictor.detect
    monkeypatch.setattr(OicrPredictor, "detect", lambda *a, **k: calls.append(1) or detect(*a, **k))
    return calls


def test_only_what_is_missing_or_changed_is_done_again(label, album, detected, tmp_path):
    label(whole := tmp_path / "whole", *FORMATS)
    torn = shutil.copytree(whole, tmp_path / "torn")
    journal = torn / ".oicr/journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-1])
    (torn / "yolo/images/0.jpg").write_bytes(b"")
    detected.clear()
    label(torn, *FORMATS)
    assert contents(torn) == contents(whole) and len(detected) == 1

    shutil.copy(album / "2.png", album / "0.png")
    label(torn, *FORMATS, "--replace")
    first, _, last = json.loads((torn / "detections.json").read_text())["images"]
    assert first["detections"] == last["detections"] and len(detected) == 2


@pytest.mark.parametrize(("spare", "detections"), [(10_000, 0), (2, 3)])
def test_another_threshold_detects_again_only_below_the_stored_boxes(
    spare, detections, label, detected, tmp_path, monkeypatch
):
    monkeypatch.setattr("oicr_jax.labelling.candidates.SPARE_BOXES", spare)
    label(fresh := tmp_path / "fresh")
    label(out := tmp_path / "out", "--threshold=1")
    detected.clear()
    label(out, "--threshold=0.99")
    assert not detected

    label(out)
    assert len(detected) == detections
    assert results(out) == results(fresh)


def test_nothing_of_a_replaced_output_stays(label, album, tmp_path):
    label(out := tmp_path / "out", *FORMATS, "--crops")
    before = {path for path in out.rglob("*") if path.is_file()}
    (album / "1.png").unlink()
    (album / "2.png").write_text("broken since")
    (out / "mine.jpg").write_text("the user's")

    said = label(out, "--threshold=1", "--replace")
    assert "Replacing" in said
    assert f"Removed {sum(not path.exists() for path in before)} of the files" in said

    label(tmp_path / "fresh", "--threshold=1", *FORMATS)
    assert results(out) == results(tmp_path / "fresh") | {"mine.jpg": b"the user's"}


@pytest.mark.slow
def test_other_tiles_or_another_batch_make_another_job(album, tmp_path):
    command = [
        "predict",
        "--ckpt",
        ROOT / "tests/released/v1-dinov2/run",
        album / "0.png",
        "--out",
        tmp_path / "out",
        "--threshold=0",
    ]
    succeeds(*command)
    for flag in ("--tile=64", "--tile=80"):
        assert "Replacing" in succeeds(*command, flag)
        assert "Resuming: 1 of 1" in succeeds(*command, flag)
    assert "Resuming: 1 of 1" in succeeds(*command, "--tile=80", "--batch-size=2")
    assert "--batch-size 0" in fails(*command, "--batch-size=0")


@pytest.mark.slow
def test_names_alone_detect_as_in_python_and_other_words_make_another_job(album, tmp_path):
    command = ["predict", "--weights=none", album / "0.png", "--out", tmp_path / "out", "--threshold=0"]
    succeeds(*command, "--classes=cat, VUVU")
    (image,) = json.loads((tmp_path / "out/detections.json").read_text())["images"]
    expected = Detector.from_names(["cat", "VUVU"], weights="none")(album / "0.png", threshold=0)
    assert [d["label"] for d in image["detections"]] == expected.names
    assert [d["score"] for d in image["detections"]] == pytest.approx(expected.scores, abs=1e-5)

    (words := tmp_path / "words.txt").write_text("VUVU: red fox")
    assert "Resuming: 1 of 1" in succeeds(*command, "--classes=cat,VUVU")
    assert "Replacing" in succeeds(*command, "--classes=cat, VUVU", "--describe", words)
    assert "Replacing" in succeeds(*command, "--classes=cat, dog", "--tile=64")
    assert "does not name classes" in fails(*command, "--classes=")
    assert "use --classes" in fails("predict", "--ckpt=run", album, "--describe", words)


def test_inputs_and_other_jobs_are_safe(label, tiny_run, album, tmp_path):
    label(out := tmp_path / "out", "--format=coco")
    command = ["predict", "--ckpt", tiny_run, "--out", out]
    before = contents(out)
    assert "overwrite" in fails(*command, out / "coco/images/0.jpg")
    with filelock.FileLock(out / ".oicr/lock"):
        assert "another process" in fails(*command, album)
    assert contents(out) == before

    plan = json.loads((out / ".oicr/plan.json").read_text())
    files.write_json(out / ".oicr/plan.json", plan | {"format_version": 4})
    assert "newer" in fails(*command, album)


@pytest.mark.parametrize("items", [[], [{"a": [1, "x\ny"]}, 2]])
def test_streamed_json_is_what_the_standard_library_writes(items, tmp_path):
    files.write_json(tmp_path / "a.json", {"é": {"b": []}, "items": iter(items), "last": [1]})
    assert (tmp_path / "a.json").read_text() == json.dumps(
        {"é": {"b": []}, "items": items, "last": [1]}, indent=1
    ) + "\n"


@pytest.mark.slow
@pytest.mark.parametrize("run", ["tiny_run", "patch_run"])
def test_a_killed_run_and_two_hosts_end_with_the_same_files(run, request, album, tmp_path):
    for number in range(60):
        shutil.copy(album / f"{number % 3}.png", album / f"copy {number}.png")
    command = ["predict", "--ckpt", request.getfixturevalue(run), album, "--threshold=0", *FORMATS, "--out"]
    succeeds(*command, tmp_path / "whole")

    process, journal = spawn(*command, tmp_path / "killed"), tmp_path / "killed/.oicr/journal.jsonl"
    while process.poll() is None and not (journal.exists() and journal.stat().st_size):
        time.sleep(0.005)
    process.kill()
    finish(process, -9)
    assert json.loads((tmp_path / "killed/detections.json").read_text())["finished"] is False
    assert "Resuming" in succeeds(*command, tmp_path / "killed")
    assert contents(tmp_path / "killed") == contents(tmp_path / "whole")

    outputs = [*map(finish, [spawn(*command, tmp_path / "shared", env=task) for task in srun_environments(2)])]
    assert ["Found" in output for output in outputs] == [True, False]
    assert contents(tmp_path / "shared") == contents(tmp_path / "whole")

    hosts = ["--coordinator", free_address(), "--num-hosts=2", "--host-id"]
    apart = [spawn(*command, tmp_path / f"own {i}", *hosts, i) for i in (0, 1)]
    outputs = [process.communicate(timeout=600)[0] for process in apart]
    assert all(process.returncode for process in apart) and "do not all see this folder" in "".join(outputs)
