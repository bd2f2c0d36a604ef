import re
import subprocess
import sys
from unittest.mock import Mock

import jax

from oicr_jax.base import runtime
from tests.helpers import ROOT, TINY, rows, succeeds


def python(program):
    return subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True, cwd=ROOT).stdout


def test_help_does_not_import_jax():
    program = """
import contextlib, sys
from oicr_jax.cli import main
for command in ([], ["train"], ["evaluate"], ["predict"], ["proposals"], ["check"], ["doctor"], ["export"], ["cache"]):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
assert "jax" not in sys.modules
"""
    assert python(program).count("usage: oicr") == 9


def test_scoring_result_files_does_not_import_jax(scenes):
    (scenes / "comp4_det_test_disc.txt").write_text("test_000000 0.5 1 1 20 20")
    arguments = ["evaluate", "--detections", str(scenes), "--data", str(scenes)]
    program = f"import sys; from oicr_jax.cli import main; print(main({arguments}), 'jax' in sys.modules)"
    assert python(program).endswith("0 False\n")


def test_importing_touches_no_device_and_no_other_framework():
    program = """
import importlib, pkgutil, sys, oicr_jax
for module in pkgutil.walk_packages(oicr_jax.__path__, "oicr_jax."):
    if "__main__" not in module.name:
        importlib.import_module(module.name)
from jax._src import xla_bridge
print(xla_bridge.backends_are_initialized(), sorted({"torch", "tensorflow"} & set(sys.modules)))
"""
    assert python(program) == "False []\n"


def test_proposals_ahead_of_time_give_the_same_run(tiny_run, tmp_path):
    output = succeeds("proposals", "--config=demo", "--data=scenes:12", "--out", tmp_path / "proposals")
    output += succeeds("train", *TINY, "--proposals", tmp_path / "proposals", "--workdir", tmp_path / "run")
    assert rows(tmp_path / "run") == rows(tiny_run) and not re.search("[\x1b\r]", output)
    assert f"with proposals from {tmp_path}" in succeeds("evaluate", "--ckpt", tmp_path / "run", "--split=test")
    assert "from Selective Search" in succeeds(
        "evaluate", "--ckpt", tmp_path / "run", "--split=test", "--data=scenes:8"
    )


def test_a_rerun_compiles_nothing(tiny_run, tmp_path):
    events = []
    succeeds("train", *TINY, "--workdir", tmp_path / "first")
    jax.monitoring.register_event_listener(listener := lambda event, **_: events.append(event.rpartition("/")[2]))
    succeeds("train", *TINY, "--workdir", tmp_path / "second", "--config.seed=1")
    jax.monitoring.unregister_event_listener(listener)
    assert "cache_hits" in events and "cache_misses" not in events


def test_programs_for_other_numbers_of_cores_are_kept_apart(monkeypatch):
    chosen = []
    monkeypatch.setattr(runtime, "has_nvidia_gpu", lambda: False)
    monkeypatch.setattr(runtime, "_reuse_freed_memory", lambda: None)
    monkeypatch.setattr(jax, "config", Mock(values={"jax_compilation_cache_dir": None}))
    for cores in (1, 2, 1):
        monkeypatch.setattr(runtime, "core_count", Mock(return_value=cores))
        runtime.configure()
        chosen.append(dict(call.args for call in jax.config.update.call_args_list)["jax_compilation_cache_dir"])
    assert chosen[0] == chosen[2] != chosen[1]
