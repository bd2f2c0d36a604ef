"""Long work behind the page. Its steps are the real `oicr` commands, run as child processes."""

import collections
import contextlib
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from oicr_jax.base.errors import InputError, plain_cause
from oicr_jax.review import children

_PROGRESS_LINE = re.compile(r"(?P<title>\S.*?) (?P<done>\d+)/(?P<total>\d+) (ETA|in) ")  # see `console.progress`
_STAGE_LINE = re.compile(r"(?P<title>Stage \d+ of \d+: .*)\.$")
_WARNING = re.compile(r"\nwarning: (.*(?:\n  .*)*)")  # with the indented lines of its list
# The commands also warn of photos that are unchecked, kept out or untagged. In a review those are no fault.
_EXPECTED = re.compile("have not been accepted|in the test split are left out|neither trained nor tested on")
_WARNINGS_KEPT = 20
_SECONDS_BETWEEN_PROGRESS_LINES = 0.5
_LINES_KEPT = 200


class CancelledError(Exception):
    pass


def shown(arguments: Sequence[str]) -> str:
    """A command as it would be typed."""
    return shlex.join(["oicr", *arguments])


class Job:
    def __init__(self, kind: str, work: Callable[["Job"], None]) -> None:
        self.kind = kind
        self._state = "running"
        self._error = ""
        self._progress = ("Starting", 0, 0)
        self._lines = collections.deque[str](maxlen=_LINES_KEPT)
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._cancelled = threading.Event()
        self._kill: Callable[[], None] | None = None
        self._thread = threading.Thread(target=self._run, args=[work], daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._state == "running"

    def status(self) -> dict[str, Any]:
        title, done, total = self._progress
        with self._lock:
            log = "\n".join(self._lines)
        return {
            "kind": self.kind,
            "state": self._state,
            "error": self._error,
            "title": title,
            "done": done,
            "total": total,
            "seconds": round(time.monotonic() - self._started) if self.is_running else 0,
            "log": log,
        }

    def cancel(self) -> None:
        """Returns once the job has stopped. The commands are made to survive a kill."""
        with self._lock:
            self._cancelled.set()
            if self._kill:
                self._kill()
        self._thread.join()

    def report(self, title: str, done: int = 0, total: int = 0) -> None:
        self._progress = (title, done, total)

    def stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError

    @contextlib.contextmanager
    def waiting_for(self, kill: Callable[[], None]) -> Iterator[None]:
        """For a block that waits for a process, which `kill` ends if the job is cancelled."""
        with self._lock:
            self._kill = kill
            if self._cancelled.is_set():
                kill()
        try:
            yield
        finally:
            self.stop_if_cancelled()

    def run_command(self, title: str, arguments: Sequence[str]) -> list[str]:
        """Gives its warnings."""
        self.stop_if_cancelled()
        self.report(title)
        with self._lock:
            self._lines.append(f"$ {shown(arguments)}")

        lines = []
        with _start(arguments) as process, self.waiting_for(process.kill):
            for line in process.stdout or ():
                if progress := _PROGRESS_LINE.match(line):
                    self.report(progress["title"], int(progress["done"]), int(progress["total"]))
                    continue
                if stage := _STAGE_LINE.match(line):
                    self.report(stage["title"])
                lines.append(line.rstrip())
                with self._lock:
                    self._lines.append(lines[-1])

        output = "\n".join(["", *lines])
        if process.returncode:
            _, said, message = output.rpartition("\nerror: ")
            raise InputError(message if said else f"`oicr {arguments[0]}` ended with code {process.returncode}.")
        warnings = dict.fromkeys(_WARNING.findall(output))
        return [warning for warning in warnings if not _EXPECTED.search(warning)][:_WARNINGS_KEPT]

    def _run(self, work: Callable[["Job"], None]) -> None:
        outcome = "failed"
        try:
            work(self)
            outcome = "done"
        except CancelledError:
            outcome = "cancelled"
        except InputError as error:
            self._error = str(error)
        except OSError as error:
            self._error = f"It could not go on: {plain_cause(error)}. Check the free space and memory, and try again."
        except Exception:
            self._error = "A fault in oicr-jax stopped it. The terminal has the details."
            raise
        finally:
            self._state = outcome


def _start(arguments: Sequence[str]) -> subprocess.Popen[str]:
    return children.start(
        "oicr_jax",
        arguments,
        {"OICR_PROGRESS_SECONDS": str(_SECONDS_BETWEEN_PROGRESS_LINES), "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
