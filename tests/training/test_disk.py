import re
import shutil

import pytest

from oicr_jax.base import storage
from oicr_jax.base.cache import ArrayCache
from oicr_jax.base.cache_folders import cache_root
from tests.helpers import TINY, TINY_PATCHES, fails, succeeds

PATCHES = ["--config=dinov2", *TINY_PATCHES, "--config.model.vit.width=256", "--config.train.scales=196"]
POOLED = [*TINY, "--config.model.pooling=context", "--config.model.frozen=conv"]
TWO_NETWORKS = ["--config=owl", "--weights=none", "--config.model.cells=40"]


def with_free(size, monkeypatch):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size))


def stated(what, message):
    number, unit = re.search(rf"(\S+) (.)B of {what}", message).groups()
    return float(number) * {"k": 1e3, "M": 1e6}[unit]


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.fixture
def features(tmp_path, monkeypatch):
    """An empty cache, but for the scenes and their proposals, which are slow to make."""
    for kind in ("scenes", "proposals"):
        if (cache_root() / kind).exists():
            shutil.copytree(cache_root() / kind, tmp_path / "cache" / kind)
    monkeypatch.setenv("OICR_CACHE", str(tmp_path / "cache"))
    return ArrayCache("features").folder


@pytest.mark.parametrize("flags", [PATCHES, POOLED, TWO_NETWORKS], ids=["grids", "pooled", "two networks"])
def test_the_whole_need_is_known_before_any_feature_is_computed(flags, features, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise OSError(1, "far enough")

    command = ["train", *flags, "--data=scenes:12", "--workdir", tmp_path / "run"]
    with monkeypatch.context() as full_disk:
        with_free(1000, full_disk)
        cached = {entry.path for entry in storage.entries("proposals")}
        message = fails(*command)
    assert "OICR_CACHE" in message and not features.exists()
    assert all(path.exists() for path in cached)  # dropping them would not have helped

    monkeypatch.setattr("oicr_jax.training.loop.run_loop", stop)
    assert "far enough" in fails(*command)
    headers = 4096 * len([*features.rglob("*.npz")])
    assert stated("features", message) == pytest.approx(size_of(features) + headers, rel=0.1)


def test_the_checkpoints_count(tiny_run, features, tmp_path, monkeypatch):
    with_free(1000, monkeypatch)
    message = fails("train", *TINY, "--workdir", tmp_path / "run", "--config.train.keep_checkpoints=2")
    assert "--workdir" in message
    assert stated("checkpoints", message) == pytest.approx(size_of(tiny_run / "checkpoints"), rel=0.1)  # it has three


def test_a_run_that_needs_more_than_the_limit_keeps_its_own_and_drops_the_rest(features, tmp_path, monkeypatch):
    (features / "00").mkdir(parents=True)
    (other := features / f"00/{'0' * 64}.npz").write_bytes(bytes(1000))
    monkeypatch.setenv("OICR_CACHE_GB", "0")

    succeeds("train", *POOLED, "--workdir", tmp_path / "run")
    assert len([*features.rglob("*.npz")]) == 12 and not other.exists()
