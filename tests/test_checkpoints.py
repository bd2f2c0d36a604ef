import json
import random
import shutil
import subprocess
import sys

import numpy as np
import orbax.checkpoint as ocp
import pytest

from oicr_jax import Detector, InputError, checkpoints
from oicr_jax.base import cache, files
from oicr_jax.models.weights import prefixed
from tests.helpers import ROOT, fails
from tests.test_parsers import ROUNDS, mutated

# In a process of its own, as the limit holds for every file, and without the commands' settings for logs.
FAILING_SAVES = """
import resource, sys
from pathlib import Path
import numpy as np, pytest
from oicr_jax import InputError, checkpoints
from tests.helpers import config_with

weights = {f"layer{index}": np.ones(40_000, np.float32) for index in range(40)}
checkpoint = checkpoints.Checkpoint(1, config_with(), ("dog",), weights)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
for attempt in range(10):
    with pytest.raises(InputError, match="cannot be written .File too large"):
        checkpoints.save(Path(sys.argv[1], str(attempt)), checkpoint)
"""


@pytest.fixture
def step(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "run") / "checkpoints/0000006"


def forge(step, change):
    """Edits the description as a stranger could, with checksums that fit."""
    description = json.loads((step / "checkpoint.json").read_text())
    del description["checksum"]
    change(description)
    description["files"] = checkpoints._checksums(step)
    files.write_json(step / "checkpoint.json", description | {"checksum": cache.digest(description)})


def test_a_newer_format_is_refused_without_falling_back(step, tmp_path, monkeypatch):
    forge(step, lambda description: description.update(format_version=2))
    assert "format version 2 is newer" in fails("evaluate", "--ckpt", step.parents[1])
    with monkeypatch.context() as later_release:
        later_release.setattr(cache, "FORMAT_VERSION", 2)
        cache.ArrayCache("newer").put("key", {})
    with pytest.raises(InputError, match="cache format 2 is newer"):
        cache.ArrayCache("newer").get("key")


def test_a_want_of_memory_is_not_taken_for_damage(step, monkeypatch):
    monkeypatch.setattr(checkpoints, "_start_reading", lambda _: np.empty(1 << 60, np.uint8))
    with pytest.raises(InputError, match=r"0000006.*does not fit in memory\. Close other programs"):
        checkpoints.load(step.parents[1])


def test_what_is_no_checkpoint(tmp_path):
    assert "no such folder" in fails("evaluate", "--ckpt", tmp_path / "nowhere")
    assert "holds no checkpoint" in fails("predict", "--ckpt", tmp_path, "photo.jpg")


def test_the_stored_config_imports_and_opens_nothing(step, scenes, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    paths = dict.fromkeys(("model.weights", "proposals.path", "data.path"), str(tmp_path / "nowhere"))
    forge(step, lambda d: d["config"].update(paths | {"method.seed_rule": "trap:rule", "a_forks.own_key": 3}))
    assert len(Detector.load(step)(scenes / "JPEGImages/test_000000.png", threshold=0))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("test.scales", [10**6]),
        ("model.hidden", [60_000]),
        ("model.backbone", "os:system"),
        ("model", 3),
        ("seed", "x"),
    ],
)
def test_a_stored_config_is_checked(key, value, step):
    forge(step, lambda description: description["config"].update({key: value}))
    with pytest.raises(InputError, match=r"cannot be read as a checkpoint|cannot be used|do not fit its config"):
        Detector.load(step)


def test_arrays_cannot_lie_elsewhere_or_claim_any_size(step, tmp_path):
    index, header = step / "arrays/_METADATA", step / "arrays/weights.hidden.fc6.bias/.zarray"
    for path, old, new, message in (
        (index, "weights.hidden.fc6.bias", "../../../outside", "not the name of an array"),
        (header, "128", "1000000000000", "over the limit"),
    ):
        sound = path.read_text()
        path.write_text(sound.replace(old, new))
        forge(step, lambda _: None)
        with pytest.raises(InputError, match=message):
            checkpoints.load(step)
        path.write_text(sound)
    header.symlink_to(header.rename(tmp_path / "outside"))
    with pytest.raises(InputError, match="is a link"):
        checkpoints.load(step)


def test_the_arrays_are_those_that_orbax_reads(step):
    ours = checkpoints.load_newest(step.parents[1])
    with ocp.PyTreeCheckpointer() as orbax:
        theirs = orbax.restore(step / "arrays")
    named = prefixed("weights", ours.weights) | prefixed("optimizer", ours.optimizer)
    assert ours.optimizer and {name.replace("/", ".") for name in named} == theirs.keys()
    for name, array in named.items():
        np.testing.assert_array_equal(array, theirs[name.replace("/", ".")], strict=True)


def test_a_missing_chunk_is_not_read_as_zeros(step):
    (step / "arrays/weights.hidden.fc6.bias/0").unlink()
    forge(step, lambda _: None)
    with pytest.raises(InputError, match="cannot be read as a checkpoint"):
        checkpoints.load(step)


def test_mutated_descriptions(step):
    rng, path, refused = random.Random(0), step / "checkpoint.json", 0
    sound = json.loads(path.read_text())
    for _ in range(ROUNDS // 5):
        key, config = rng.choice([*sound["config"]]), dict(sound["config"])
        config[key] = rng.choice([None, -1, 1e30, "x", [], [[]], ["x"], {}, True, [0.5]])
        files.write_json(path, sound)
        forge(step, lambda description, config=config: description.update(config=config))
        path.write_bytes(mutated(path.read_bytes(), rng) if rng.random() < 0.3 else path.read_bytes())
        try:
            checkpoints.load(step)
        except InputError:
            refused += 1
    assert refused


def test_a_path_with_dot_dot_is_no_damage(tiny_run, tmp_path):
    (tmp_path / "beside").mkdir()
    workdir = tmp_path / "beside/../run"
    checkpoints.save(workdir, checkpoints.load(tiny_run))
    np.testing.assert_equal(checkpoints.load(workdir).weights, checkpoints.load(tiny_run).weights)


def test_no_write_outlives_a_failed_save(tmp_path):
    command = [sys.executable, "-c", FAILING_SAVES, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert [list(folder.iterdir()) for folder in tmp_path.glob("*/checkpoints")] == [[]] * 10
