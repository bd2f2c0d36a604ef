import re
import shutil

import jax
import numpy as np
import pytest

from oicr_jax.base import files
from tests.helpers import TINY, TINY_PATCHES, fails, finish, spawn
from tests.training.cluster import srun_environments

PATCHES = ["train", "--config=dinov2", "--data=scenes:12", *TINY_PATCHES, "--config.train.steps=1"]
POOLED = ["train", *TINY, "--config.model.pooling=context", "--config.model.frozen=conv"]


@pytest.mark.parametrize(
    "command",
    [[*PATCHES, "--config.model.vit.width=256", "--config.train.scales=196"], POOLED],
    ids=["grids", "pooled"],
)
def test_training_knows_the_disk_that_it_needs(command, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise OSError(1, "far enough")

    command, usage = [*command, "--config.seed=77", "--workdir", tmp_path], shutil.disk_usage(tmp_path)
    monkeypatch.setattr("oicr_jax.features.stage.ArrayCache.__init__", elsewhere(tmp_path / "cache"))
    with monkeypatch.context() as full_disk:
        full_disk.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
        number, unit = re.search(r"features need (\S+) (.)B more, and 1.0 kB is free", fails(*command)).groups()
    assert not (tmp_path / "cache").exists()

    monkeypatch.setattr("oicr_jax.training.loop.run_loop", stop)
    assert "far enough" in fails(*command)
    written = sum(path.stat().st_size for path in tmp_path.glob("cache/*/*.npz"))
    assert float(number) * {"k": 1e3, "M": 1e6}[unit] == pytest.approx(written, rel=0.1)


def elsewhere(folder):
    """Gives the features alone an empty cache, so that the proposals need no new search."""

    def init(cache, kind):
        cache.folder = folder if kind == "features" else files.cache_root() / kind

    return init


@pytest.mark.slow
def test_hosts_compute_half_each_and_end_with_all(tmp_path):
    def features(cache):
        return {path.name: dict(np.load(path)) for path in (tmp_path / cache).glob("features/*/*")}

    def start(cache, workdir, task):
        task = task | {
            "OICR_CACHE": str(tmp_path / cache),
            "JAX_COMPILATION_CACHE_DIR": jax.config.values["jax_compilation_cache_dir"],
        }
        return spawn(*POOLED, "--config.train.steps=1", "--workdir", tmp_path / workdir, env=task)

    assert "Features 12/12" in finish(start("alone", "one", {}))
    for process in [start(f"host {i}", "two", task) for i, task in enumerate(srun_environments(2))]:
        assert "Features 6/6" in finish(process)
    assert len(features("alone")) == 12
    np.testing.assert_equal([features("host 0"), features("host 1")], [features("alone")] * 2)
