"""The commands: their messages and exit codes."""

import contextlib
import gc
import importlib
import io
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from types import ModuleType

from oicr_jax.base import console, runtime
from oicr_jax.base.errors import InputError, is_out_of_memory
from oicr_jax.cli.flags import parse

_WITHOUT_JAX = ("check", "cache", "review")  # and `evaluate --detections`
_OUT_OF_MEMORY = (
    "out of memory. With a DINOv2 or OWL-ViT detector, lower --config.test.batch_size. With a VGG, set "
    "--config.model.dtype=bfloat16, a lower --config.proposals.max_count, or smaller --config.train.scales and "
    "--config.train.max_side (to evaluate: --config.test.scales). The training batch does not matter, as a device "
    "holds one image at a time. Check too that no other process holds the device."
)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    flags = parse(sys.argv[1:] if arguments is None else arguments)
    before = signal.signal(signal.SIGTERM, _interrupt)
    try:
        _load(flags).main(flags)
        return 0
    except KeyboardInterrupt as interrupt:
        console.say("Stopped. Run the same command again to resume.")
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        print(f"error: {console.printable(message)}", file=sys.stderr, flush=True)
        _leave_other_hosts()
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)


def _load(flags: Namespace) -> ModuleType:
    """The command's module. What imports make lives until the exit, so the garbage collector need not walk it."""
    is_first = "jax" not in sys.modules
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        if flags.command not in _WITHOUT_JAX and not getattr(flags, "detections", None):
            runtime.configure()
        return importlib.import_module(f"oicr_jax.cli.{flags.command}")
    finally:
        if is_first:
            gc.freeze()
        if was_collecting:
            gc.enable()


def _interrupt(number: int, _: object) -> None:
    raise KeyboardInterrupt(number)


def _explain(error: Exception) -> str | None:
    """None for a fault of ours, which keeps its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if is_out_of_memory(error):
        return _OUT_OF_MEMORY
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. Check the path, its permissions and the free space, then run again."
    return None


def _leave_other_hosts() -> None:
    """At a normal exit JAX waits minutes for the other hosts, which are waiting for this one."""
    with contextlib.suppress(KeyError):
        if sys.modules["jax"].distributed.is_initialized():
            os._exit(1)
