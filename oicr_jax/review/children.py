"""Starts the processes that work behind the page."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_NICENESS = 10  # the page comes first
_NEW_GROUP_ON_WINDOWS = 0x200  # CREATE_NEW_PROCESS_GROUP, which `subprocess` names only there


def start(
    module: str, arguments: Sequence[str] = (), variables: Mapping[str, str] | None = None, **options: Any
) -> subprocess.Popen[Any]:
    """Runs one of the package's modules. `options` are those of `subprocess.Popen`."""
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ, **(variables or {})}  # they share the GPU
    command = [sys.executable, "-P", "-m", module, *arguments]  # -P: import nothing from the user's folder

    # In a group of its own, it does not get the Ctrl-C that is meant for the server, which then ends it.
    options |= {"creationflags": _NEW_GROUP_ON_WINDOWS} if sys.platform == "win32" else {"process_group": 0}
    process = subprocess.Popen(command, env=environment, **options)
    if hasattr(os, "setpriority"):
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
    return process
