import jax
import numpy as np
import pytest

from tests.helpers import TINY, finish, spawn
from tests.training.cluster import srun_environments

POOLED = ["train", *TINY, "--config.model.pooling=context", "--config.model.frozen=conv"]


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
