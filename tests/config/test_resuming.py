"""A run goes on under its stored config, and only the user's own settings can contradict it."""

import shutil

import pytest

from oicr_jax import checkpoints
from oicr_jax.config import shipped
from tests.helpers import ROOT, TINY, fails, rows, succeeds


@pytest.fixture
def run(tiny_run, tmp_path):
    workdir = shutil.copytree(tiny_run, tmp_path / "run")
    shutil.rmtree(workdir / "checkpoints/0000006")
    return workdir


@pytest.fixture
def later_release(tmp_path, monkeypatch):
    """Its demo has another dropout."""
    path = shutil.copytree(ROOT / "configs", tmp_path / "later/configs") / "demo.py"
    path.write_text(path.read_text().replace("dropout = 0.5", "dropout = 0.1"))
    monkeypatch.setattr(shipped, "_PACKAGE", tmp_path / "later/oicr_jax")


@pytest.mark.usefixtures("later_release")
def test_changed_defaults_stop_no_run(run, tiny_run):
    command = ["train", *TINY, "--workdir", run]
    assert "model.dropout: 0.5 -> 0.1" in fails(*command, "--config.model.dropout=0.1")
    assert "keeps the settings that it began with: model.dropout" in succeeds(*command)
    assert rows(run) == rows(tiny_run) and checkpoints.load(run).config.model.dropout == 0.5


@pytest.mark.usefixtures("later_release")
def test_a_users_file_contradicts_only_by_what_it_sets(run, tmp_path):
    source = "from oicr_jax.config import load_config\ndef get_config():\n c = load_config('demo')\n {}\n return c"
    command = ["train", *TINY, "--config", path := tmp_path / "demo.py", "--workdir", run]
    path.write_text(source.format("c.train.momentum = 0.5"))
    message = fails(*command)
    assert "train.momentum: 0.9 -> 0.5" in message and "dropout" not in message
    path.write_text(source.format("pass"))
    assert "Resuming from step 4" in succeeds(*command)


def test_naming_another_config_is_a_contradiction(run):
    assert "model.backbone: 'small' -> 'vgg16'" in fails("train", *TINY, "--config=laptop", "--workdir", run)


def test_a_resolved_config_is_read_only(tiny_run):
    with pytest.raises(AttributeError):
        checkpoints.load(tiny_run).config.test.flip = False
