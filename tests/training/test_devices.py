import json
import re
import shutil

import jax
import numpy as np
import pytest

from oicr_jax import checkpoints
from oicr_jax.base.runtime import compiler_options
from oicr_jax.data.batches import Sample
from oicr_jax.data.views import View
from oicr_jax.inference.postprocess import NmsSettings, class_nms
from oicr_jax.recipes import blueprint_for
from oicr_jax.recipes.loading import predictor_for
from oicr_jax.training.optimizer import optimizer
from oicr_jax.training.step import Trainer
from tests.helpers import TINY, config_with, finish, rows, spawn, succeeds
from tests.training.cluster import free_address, srun_environments

# Plain SGD: Adam would blow rounding errors in tiny gradients up to full-size steps.
COMMAND = ["train", *TINY, "--config.train.batch_size=7", "--config.train.optimizer=sgd", "--config.train.steps=3"]
COMMAND += ["--config.train.scales=92,96", "--config.train.learning_rate=0.01"]


@pytest.fixture(scope="module")
def on_two_devices(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("two")
    assert "a batch of 7 does not divide over 2 devices" in succeeds(*COMMAND, "--workdir", workdir)
    return workdir


def assert_close_runs(a, b):
    for first, second in zip(rows(a), rows(b), strict=True):
        assert first == pytest.approx(second, rel=1e-4)
    first, second = checkpoints.load(a).weights, checkpoints.load(b).weights
    for name in first:
        np.testing.assert_allclose(first[name], second[name], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 8])
def test_the_device_count_changes_nothing(devices, on_two_devices, tmp_path):
    finish(spawn(*COMMAND, "--workdir", tmp_path, devices=devices))
    assert_close_runs(tmp_path, on_two_devices)


@pytest.mark.slow
def test_two_hosts_with_their_own_caches_train_resume_and_evaluate(on_two_devices, scenes, tmp_path):
    workdir, caches = tmp_path / "run", [{"OICR_CACHE": str(tmp_path / f"cache{i}")} for i in (0, 1)]
    command = [*COMMAND, "--data", scenes, "--workdir", workdir]

    def on_both(*arguments):
        tasks = srun_environments(2, CUDA_VISIBLE_DEVICES="0", SLURM_GPUS_PER_TASK="1")
        processes = [spawn(*arguments, env=task | cache) for task, cache in zip(tasks, caches, strict=True)]
        return [finish(process) for process in processes]

    hosts = [*command, "--config.train.steps=1", "--coordinator", free_address(), "--num-hosts", 2]
    for process in [spawn(*hosts, "--host-id", i, env=caches[i]) for i in (0, 1)]:
        assert "Selective Search 6/6" in finish(process)
    assert [len([*tmp_path.glob(f"cache{i}/proposals/*/*")]) for i in (0, 1)] == [12, 12]

    shutil.rmtree(tmp_path / "cache1")
    outputs = on_both(*command)
    assert all("Resuming from step 1" in output for output in outputs)
    assert "Selective Search" not in outputs[1]  # it is handed the first one's boxes
    assert_close_runs(workdir, on_two_devices)

    shutil.rmtree(tmp_path / "cache0/proposals")
    assert all("has finished 3 steps" in output for output in on_both(*command))

    evaluate = ["evaluate", "--ckpt", workdir, "--json"]
    outputs = on_both(*evaluate, tmp_path / "both.json")
    assert all("Detecting in the trainval split 6/6" in output for output in outputs)
    assert ["CorLoc" in output for output in outputs] == [True, False]
    succeeds(*evaluate, tmp_path / "alone.json")
    assert json.loads((tmp_path / "both.json").read_text()) == json.loads((tmp_path / "alone.json").read_text())


@pytest.mark.parametrize("deterministic", [False, True])
def test_what_deterministic_asks_of_xla(deterministic, monkeypatch):
    """On a CPU these options change no result, so this reads what the compiler is given."""

    def report(backend, computation, devices, options, *_, **__):
        raise LookupError(dict(options.env_option_overrides))

    config = config_with("demo")
    trainer = Trainer(blueprint_for(config, 2), config.method, config.train, jax.devices()[:1], deterministic)
    jax.jit(lambda x: -x, compiler_options=compiler_options(deterministic))(1)  # XLA refuses a name that it lacks
    monkeypatch.setattr("jax._src.compiler.compile_or_get_cached", report)
    with pytest.raises(LookupError) as given:
        trainer.accumulate.lower(*abstract_inputs(trainer, (32, 32), 8, 2)).compile()
    for name in ("xla_gpu_deterministic_ops", "xla_gpu_enable_scatter_determinism_expander"):
        assert given.value.args[0].get(name, False) == deterministic


def abstract_inputs(trainer, shape, rows, classes):
    """Of `accumulate`."""
    array, blueprint = jax.ShapeDtypeStruct, trainer.blueprint
    weights = {name: array(size, np.float32) for name, size in blueprint.shapes.items()}
    frozen = {name: x for name, x in weights.items() if blueprint.is_frozen(name)}
    trainable = {name: x for name, x in weights.items() if name not in frozen}
    view = View(array((*shape, 3), np.uint8), array((2,), np.int32), array((rows, 4), np.float32), array((rows,), bool))
    sample = Sample(view, array((classes,), bool), None, array((2,), np.uint32), array((), np.float32))
    by_device = lambda x: array((trainer.mesh.size, *x.shape), x.dtype, sharding=trainer.by_device)  # noqa: E731
    return trainable, frozen, *jax.tree.map(by_device, (trainable, sample))


@pytest.mark.parametrize(
    ("name", "dtype"), [("voc07_pcl", "float32"), pytest.param("voc07_mist", "bfloat16", marks=pytest.mark.slow)]
)
def test_full_size_programs_lower_for_cuda_without_callbacks(name, dtype):
    config, array = config_with(name, model={"dtype": dtype}), jax.ShapeDtypeStruct
    trainer = Trainer(blueprint_for(config, 20), config.method, config.train, jax.devices())
    scorer = predictor_for([checkpoints.Checkpoint(0, config, ("a",) * 20, {})])
    trainable, frozen, sums, batch = abstract_inputs(trainer, (688, 920), 1024, 20)
    weights, view = trainable | frozen, jax.tree.map(lambda x: array(x.shape[1:], x.dtype), batch.view)
    moments = jax.eval_shape(optimizer(config.train, 0.0).init, trainable)
    programs = [
        (trainer.accumulate, trainable, frozen, sums, batch),
        (scorer.score_view, weights, view, array((1024,), np.int32), view.boxes),
        (trainer.update, trainable, moments, sums, [{"loss": array((2,), np.float32)}], array((), np.int32)),
        (
            class_nms,
            array((1024, 20), np.float32),
            array((1024, 20, 4), np.float32),
            view.valid,
            NmsSettings(config.test.top_k, 0.3, 0.5, 100),
        ),
    ]
    texts = [jax.export.export(f, platforms=["cuda"])(*arguments).mlir_module() for f, *arguments in programs]
    for text in texts:
        assert not re.search(r"callback\b[^\"]|stablehlo\.(send|recv|infeed|outfeed)", text)
        assert set(re.findall(r"custom_call @([\w.]+)", text)) <= {"Sharding", "mhlo.topk"}
    # cuDNN gets every convolution: 13 forward, and for the 9 trained layers 9 for kernels and 8 for inputs.
    assert [text.count("stablehlo.convolution") for text in texts[:2]] == [30, 13]
    # fc6, fc7 and the heads, each forward and twice backward, and no choice among sizes at run time.
    assert [text.count("stablehlo.dot_general") for text in texts[:2]] == [9, 3]
