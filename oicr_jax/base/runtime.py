"""Process-wide settings for the commands. The library leaves them to its caller."""

import ctypes
import functools
import logging
import platform
import shutil
import subprocess
import warnings
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.cache_folders import cache_folder
from oicr_jax.base.parallel import core_count

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # mallopt's options
_LARGEST_REUSED, _MOST_KEPT = 384 << 20, 1 << 30  # the first is under the 392 MiB of fc6's kernel


def configure() -> None:
    _reuse_freed_memory()
    import jax  # only now, so that --help does not wait for it

    if jax.config.values["jax_compilation_cache_dir"] is None:
        # XLA splits a CPU's program over the cores that it sees, but JAX's key for the program leaves them out.
        folder = cache_folder("compiled", "" if has_nvidia_gpu() else f"{core_count()}-cores")
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    logging.getLogger("absl").setLevel(logging.CRITICAL)  # Orbax logs what it also raises, and its internals
    # An entry that a killed process left half written is compiled again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def compiler_options(deterministic: bool) -> dict[str, bool] | None:
    """Without its expander, which is off by default, XLA makes a scatter repeatable by adding one value at a time."""
    options = {"xla_gpu_deterministic_ops": True, "xla_gpu_enable_scatter_determinism_expander": True}
    return options if deterministic else None


def warn_of_idle_gpu() -> None:
    """This starts JAX's devices, so hosts must have connected."""
    import jax

    if has_nvidia_gpu() and jax.default_backend() == "cpu":
        way_out = "Run `pip install 'jax[cuda]'`; if that is there, check the driver and CUDA_VISIBLE_DEVICES."
        if platform.system() == "Windows":
            way_out = "JAX has no CUDA for Windows. To use the GPU, install oicr-jax with its `cuda` extra in WSL2."
        elif jax.config.values["jax_platforms"] == "cpu":
            way_out = "Unset JAX_PLATFORMS to use it."
        console.warn(f"this machine has an NVIDIA GPU, but JAX is running on the CPU. {way_out}")


@functools.cache
def has_nvidia_gpu() -> bool:
    if Path("/dev/nvidiactl").exists():
        return True
    program = shutil.which("nvidia-smi")  # for Windows and WSL, which have no such device
    return program is not None and b"GPU " in subprocess.run([program, "-L"], capture_output=True).stdout


@functools.cache
def return_freed_memory(program: int, shape: tuple[int, ...]) -> None:
    """Once for each program and shape, gives the system what glibc has kept from loading weights and compiling."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _reuse_freed_memory() -> None:
    """XLA on a CPU allocates its scratch memory anew for each call. By default glibc gets it from the kernel each
    time, and the page faults cost as much as some layers do. The largest blocks still go back. Kept, they leave holes
    in the heap, which a small image's scratch memory fills, and which stay in memory beside a large image's."""
    if platform.libc_ver()[0] != "glibc" or has_nvidia_gpu():
        return
    if (mallopt := ctypes.CDLL(None).mallopt)(_MMAP_THRESHOLD, _LARGEST_REUSED):
        mallopt(_TRIM_THRESHOLD, _MOST_KEPT)
        if core_count() <= 2:  # where it was measured; with more, threads would queue for the one arena
            mallopt(_ARENA_MAX, 1)
