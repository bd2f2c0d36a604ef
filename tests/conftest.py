import dataclasses
import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # most tests compile for far longer than they compute
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # ONNX Runtime would report to its makers
os.environ["OPENVINO_TELEMETRY_OPTOUT"] = "1"  # and so would OpenVINO
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(100_000)  # tracing makes many objects, and each full collection walks all of JAX and PyTorch
pytest.register_assert_rewrite("tests.helpers")


@pytest.fixture(scope="session")
def shared():
    """The folder of real reference data beside the checkout."""
    if not (SHARED / "voc-sample").is_dir():
        pytest.skip("../shared, which holds the real data, is absent")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache. Parallel workers share what they compile."""
    from oicr_jax.base import runtime

    base = tmp_path_factory.getbasetemp()
    os.environ["OICR_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    runtime.configure()


@pytest.fixture(scope="module")
def optimised():
    """Compiles as for users. Rounding differs between the two modes, so neither may reuse the other's programs."""
    import jax

    jax.clear_caches()
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)
    jax.clear_caches()


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """Six steps on twelve scenes, with checkpoints at 2, 4 and 6. Copy it before changing it."""
    from tests.helpers import TINY, succeeds

    workdir = tmp_path_factory.mktemp("runs") / "tiny"
    succeeds("train", *TINY, "--workdir", workdir, "--config.train.checkpoint_every=2")
    return workdir


@pytest.fixture(scope="session")
def patch_run(tmp_path_factory):
    """The DINOv2 recipe with a tiny random transformer, on the same scenes."""
    from tests.helpers import TINY_PATCH_RUN, succeeds

    succeeds(*TINY_PATCH_RUN, "--workdir", workdir := tmp_path_factory.mktemp("patches") / "run")
    return workdir


@pytest.fixture(scope="session")
def sample_examples(shared):
    """The sample's eight `tiny` images with their real proposals."""
    from oicr_jax.data import prepare
    from tests.helpers import config_with

    config = config_with(
        data={"path": str(shared / "voc-sample/VOC2007")}, proposals={"path": str(shared / "proposals/voc-sample")}
    )
    return prepare.prepare(prepare.read_parts(config.data, "tiny"), config.proposals)


@pytest.fixture(scope="session")
def eight_examples(request):
    """The sample's, or in a checkout without it generated scenes, among as many classes as VOC has."""
    from oicr_jax.data import prepare
    from tests.helpers import SAMPLE, config_with

    if SAMPLE.is_dir():
        return request.getfixturevalue("sample_examples")

    config = config_with("demo", data={"path": "scenes:8"})
    scenes = prepare.prepare(prepare.read_parts(config.data, "trainval"), config.proposals)
    return dataclasses.replace(scenes, classes=(*scenes.classes, *map(str, range(16))))


@pytest.fixture(scope="session")
def devkit(shared, tmp_path_factory):
    """Every VOC 2007 and 2012 annotation, with no images."""
    folder = tmp_path_factory.mktemp("devkit")
    subprocess.run(["tar", "xf", shared / "voc-annotations.tar.xz", "-C", folder], check=True)
    return folder / "VOCdevkit"


@pytest.fixture
def scenes(tmp_path):
    """A VOC folder of the twelve scenes, free to change."""
    from oicr_jax.data.scenes import generate

    return shutil.copytree(generate("scenes:12"), tmp_path / "scenes")
