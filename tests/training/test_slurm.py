import os
import subprocess
import sys

import pytest

from oicr_jax.base import runtime, slurm
from tests.helpers import ROOT, TINY, finish, spawn, succeeds
from tests.training.cluster import srun_environments


def sees(gpus, on_node):
    """What Slurm 22.05 was seen to set. SLURM_STEP_GPUS lists only the task's own."""
    return {"CUDA_VISIBLE_DEVICES": gpus, "SLURM_STEP_GPUS": gpus, "SLURM_GPUS_ON_NODE": str(on_node)}


# srun's flags -> the nodes, what it sets, and the GPUs that JAX should then take in each of two tasks.
LAYOUTS = {
    "--gpus-per-task=1": (1, sees("0", 2), ["all", "all"]),
    "--ntasks-per-node=1": (2, sees("0,1,2,3", 4), ["all", "all"]),
    "--gpus-per-node=4": (1, sees("0,1,2,3", 4), ["0,1", "2,3"]),
    "--gpus-per-task=a100:2": (1, {"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "a100:2"}, ["all", "all"]),
    "--gpu-bind=per_task:2": (1, sees("0,1", 4), ["all", "all"]),
    "--gpus-per-task=1 --gpu-bind=none": (1, {"SLURM_GPUS_ON_NODE": "2"}, ["0", "1"]),
    "unmanaged GPUs": (1, {}, ["0", "1"]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_tasks_gpus(layout):
    nodes, variables, expected = LAYOUTS[layout]
    shares = map(slurm.own_gpus, srun_environments(2, nodes, **variables))
    assert [",".join(map(str, share)) or "all" for share in shares] == expected


def test_which_layouts_hide_a_nodes_gpus_from_each_other():
    hiding = [
        layout
        for layout, (nodes, variables, _) in LAYOUTS.items()
        if slurm.hides_gpus(srun_environments(2, nodes, **variables)[0])
    ]
    assert hiding == ["--gpus-per-task=1", "--gpus-per-task=a100:2", "--gpu-bind=per_task:2"]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [*LAYOUTS][:3])
def test_tasks_join_and_jax_is_told_their_gpus(layout):
    nodes, variables, expected = LAYOUTS[layout]
    program = (
        "import jax; from oicr_jax.base import hosts; hosts.connect(None, None, None); "
        "print(jax.process_count(), 'tasks use', jax.config.values['jax_cuda_visible_devices'])"
    )
    options = {"cwd": ROOT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    tasks = srun_environments(2, nodes, **variables)
    processes = [subprocess.Popen([sys.executable, "-c", program], env=os.environ | task, **options) for task in tasks]
    for process, gpus in zip(processes, expected, strict=True):
        output = finish(process)
        assert f"2 tasks use {gpus}\n" in output
        assert ("--gpu-bind=none" in output) == (layout == "--gpus-per-task=1")


@pytest.mark.parametrize("how", ["batch script", "salloc", "srun --pty", "--num-hosts=1"])
def test_a_lone_process_in_a_job_of_eight_tasks_runs_alone(how, tiny_run, monkeypatch):
    variables = {
        "batch script": {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"},
        "salloc": srun_environments(1, SLURM_NTASKS="8")[0],
        "srun --pty": srun_environments(8, SLURM_PTY_PORT="1")[0],
        "--num-hosts=1": srun_environments(8)[0],
    }[how]
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(os, "isatty", lambda _: True)
    assert "has finished" in succeeds("train", *TINY, "--workdir", tiny_run, *[how] * how.startswith("--"))


@pytest.mark.slow
@pytest.mark.parametrize("present", [0, 1])
def test_a_missing_peer_is_given_up_on(present, tmp_path):
    task = srun_environments(2, OICR_CONNECT_SECONDS="2")[present]
    output = finish(spawn("train", *TINY, "--workdir", tmp_path, env=task), 1)
    assert "error: the 2 processes of this run have not all joined" in output and "--num-hosts 1" in output


def fake_programs(folder, **scripts):
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"


def test_a_gpu_that_jax_does_not_use_is_named(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", fake_programs(tmp_path, **{"nvidia-smi": "echo 'GPU 0: NVIDIA A100'"}))
    monkeypatch.setattr(runtime, "has_nvidia_gpu", runtime.has_nvidia_gpu.__wrapped__)
    assert succeeds("train", *TINY, "--workdir", tiny_run).startswith("warning: this machine has an NVIDIA GPU")

    monkeypatch.setattr("platform.system", lambda: "Windows")
    advice = succeeds("train", *TINY, "--workdir", tiny_run).partition("\n")[0]
    assert "WSL2" in advice and "jax[cuda]" not in advice


# These do what Slurm 22.05's programs were seen to do. A job ends, whether it is cancelled or requeued, with SIGTERM
# to the script, to srun and to the task. srun never passes that on: it asks for SIGKILL, which comes after KillWait.
STAND_INS = {
    "srun": """
        while [ "$1" != oicr ]; do shift; done
        trap 'sleep "$KILL_WAIT"; kill -KILL $task' TERM
        echo $PPID >script.pid
        echo $$ >srun.pid
        "$@" &
        task=$!
        while kill -0 $task; do wait $task; done
        wait $task
    """,
    "scancel": """
        [ "$1" = --signal=TERM ] && targets=task.pid || targets="script.pid srun.pid task.pid"
        kill -TERM $(cat $targets)
    """,
    "scontrol": """
        echo "$@" >>log
        scancel
    """,
    "oicr": """
        echo "$1" >>log
        echo $$ >task.pid
        trap 'sleep "$SAVE_SECONDS"; echo saved >>log; exit 143' TERM
        [ "$1" = train ] || exit 0
        eval "$EVENT"
        for _ in $(seq 200); do sleep 0.05; done
    """,
}
TIME_IS_UP = "kill -USR1 $(cat script.pid)"


@pytest.mark.parametrize(
    ("event", "save_seconds", "expected"),
    [
        pytest.param("exit 0", 0, ["train", "evaluate"], id="finishes"),
        pytest.param("exit 1", 0, ["train"], id="fails"),
        pytest.param(TIME_IS_UP, 0.6, ["train", "saved", "requeue 7"], id="out of time, and slower than KillWait"),
        pytest.param(f"trap '' TERM; {TIME_IS_UP}; sleep 0.2; exit 0", 0, ["train", "requeue 7"], id="just finishes"),
        pytest.param("scancel 7", 0, ["train", "saved"], id="cancelled"),
        pytest.param("scancel --signal=TERM 7", 0, ["train", "saved", "requeue 7"], id="preempted with grace time"),
    ],
)
def test_the_batch_script(event, save_seconds, expected, tmp_path):
    env = os.environ | {"PATH": fake_programs(tmp_path, **STAND_INS), "SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "8"}
    env |= {"EVENT": event, "SAVE_SECONDS": str(save_seconds), "KILL_WAIT": "0.2" if save_seconds else "1"}
    command = ["bash", ROOT / "train.sbatch", "run", "--config", "demo"]

    ended = subprocess.run(command, env=env, cwd=tmp_path, timeout=60)

    assert (tmp_path / "log").read_text().splitlines() == expected
    assert (ended.returncode == 0) == (event == "exit 0")
