"""The processes of a run on several machines, and how they agree. With one process all of this is trivial."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import Future

import jax
import numpy as np
from jax.experimental import multihost_utils

from oicr_jax.base import console, files, runtime, slurm
from oicr_jax.base.errors import InputError

_PATIENCE = "OICR_CONNECT_SECONDS"


def connect(coordinator: str | None, count: int | None, index: int | None) -> None:
    """Joins the hosts that the arguments name, or the tasks of an `srun`. Call it before using a device."""
    tasks = slurm.task_count(os.environ)
    given = [value is not None for value in (coordinator, count, index)]
    is_complete = all(given) and ":" in str(coordinator) and 0 <= (index or 0) < (count or 0)
    if any(given) and not (is_complete or count == 1 or tasks > 1):
        raise InputError(
            "several hosts need --coordinator HOST:PORT, --num-hosts N and a --host-id from 0 to N - 1, or srun."
        )
    if (count or tasks) > 1:
        _join(coordinator, count or tasks, index)
        barrier()  # the first exchange has a short deadline, so make it while the hosts are in step
    runtime.warn_of_idle_gpu()


def _join(coordinator: str | None, count: int, index: int | None) -> None:
    """On a thread and by our own clock, as JAX aborts the process when its time is up."""
    # Left to itself, JAX gives a SLURM task the one GPU that has its SLURM_LOCALID.
    chooses_gpus = "SLURM_STEP_NODELIST" in os.environ and "JAX_LOCAL_DEVICE_IDS" not in os.environ
    gpus = slurm.own_gpus(os.environ) if chooses_gpus else None
    if slurm.hides_gpus(os.environ):
        console.warn(slurm.HIDDEN_GPUS)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    # Hosts that share out the tuning of a program wait for one that has it in its cache, or has no use for it.
    os.environ["XLA_FLAGS"] = f"--xla_gpu_shard_autotuning=false {os.environ.get('XLA_FLAGS', '')}"
    if not (seconds := os.environ.get(_PATIENCE, "300")).isdecimal():
        raise InputError(f'{_PATIENCE} is "{seconds}". Set it to a whole number of seconds.')
    joined: Future[None] = Future()

    def join() -> None:
        try:
            jax.distributed.initialize(coordinator, count, index, gpus, initialization_timeout=int(seconds) + 60)
            joined.set_result(None)
        except Exception as error:
            joined.set_exception(error)

    threading.Thread(target=join, daemon=True).start()
    try:
        joined.result(int(seconds))
    except (TimeoutError, RuntimeError, ValueError) as error:
        raise InputError(
            f"the {count} processes of this run have not all joined ({str(error) or f'waited {seconds} s'}). Start "
            "the same command in each, and check that they can reach the first one's port. To run this one alone, "
            f"pass --num-hosts 1; to wait longer, set {_PATIENCE}."
        ) from None


def place() -> tuple[int, int]:
    """This host's number, and how many there are. With one host, this claims no device."""
    return (jax.process_index(), jax.process_count()) if jax.distributed.is_initialized() else (0, 1)


def is_first() -> bool:
    """The first host alone writes results."""
    return jax.process_index() == 0


def barrier() -> None:
    """Every host waits here for the others."""
    gather(b"")


def largest(values: Sequence[int]) -> list[int]:
    """Each value's maximum over the hosts. Every host waits here for the others."""
    if jax.process_count() == 1:
        return list(values)
    return np.max(multihost_utils.process_allgather(np.array(values, np.int32)), axis=0).tolist()


def gather(content: bytes) -> list[bytes]:
    """Every host's bytes, on every host."""
    if place()[1] == 1:
        return [content]
    sizes = np.asarray(multihost_utils.process_allgather(np.int32(len(content))))
    padded = multihost_utils.process_allgather(np.frombuffer(content.ljust(sizes.max() + 1), np.uint8))
    return [row[:size].tobytes() for row, size in zip(padded, sizes, strict=True)]


def gather_arrays(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every host's arrays, on every host."""
    if place()[1] == 1:
        return arrays
    parts = map(files.read_npz, gather(files.npz_bytes(arrays)))
    return {name: array for part in parts for name, array in part.items()}
