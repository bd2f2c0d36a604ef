"""What `srun` tells a task, in its environment, about the other tasks and about its GPUs."""

import math
import os
import re
from collections.abc import Mapping

HIDDEN_GPUS = (
    "SLURM shows each task of this node only its own GPUs. Where the cluster isolates them with cgroups, NCCL then "
    'fails with "invalid device ordinal". Ask for --gpus-per-node, not --gpus-per-task, or add --gpu-bind=none.'
)


def task_count(env: Mapping[str, str]) -> int:
    """The tasks that run this program. SLURM_NTASKS may be the job's, which a lone process in it inherits."""
    is_a_shell = "SLURM_PTY_PORT" in env and os.isatty(0)  # `srun --pty` gives only one of its tasks a terminal
    if "SLURM_STEP_NODELIST" not in env or is_a_shell:
        return 1
    return int(env.get("SLURM_STEP_NUM_TASKS") or env.get("SLURM_NTASKS", "1"))


def own_gpus(env: Mapping[str, str]) -> list[int]:
    """This task's share of the GPUs that it sees, by their place among those. Empty if it has them all."""
    if not _shares_its_node(env) or hides_gpus(env):
        return []

    place = int(env.get("SLURM_LOCALID", 0))
    seen = _visible_gpus(env)
    if not seen:
        return [place]  # SLURM does not manage the GPUs here

    share = seen // _tasks_on_node(env)
    return list(range(place * share, (place + 1) * share))


def hides_gpus(env: Mapping[str, str]) -> bool:
    """Whether SLURM has dealt a node's GPUs out to its tasks, so that each sees only its own."""
    seen = _visible_gpus(env)
    if not seen or not _shares_its_node(env):
        return False

    asked = int(env.get("SLURM_GPUS_PER_TASK", "0").rpartition(":")[2])  # "2" or "a100:2"
    on_node = max(int(env.get("SLURM_GPUS_ON_NODE", 0)), _length(env.get("SLURM_STEP_GPUS", "")))
    return seen < _tasks_on_node(env) or seen <= asked or seen < on_node


def _shares_its_node(env: Mapping[str, str]) -> bool:
    return task_count(env) > 1 and _tasks_on_node(env) > 1


def _visible_gpus(env: Mapping[str, str]) -> int:
    return _length(env.get("CUDA_VISIBLE_DEVICES") or env.get("ROCR_VISIBLE_DEVICES", ""))


def _tasks_on_node(env: Mapping[str, str]) -> int:
    """SLURM writes 2, 2, 2 and 1 tasks on four nodes as "2(x3),1"."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", env.get("SLURM_STEP_TASKS_PER_NODE", ""))
    if counts := [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]:
        return counts[int(env.get("SLURM_NODEID", 0))]
    return math.ceil(task_count(env) / int(env.get("SLURM_STEP_NUM_NODES", 1)))


def _length(listing: str) -> int:
    return len(listing.split(",")) if listing else 0
