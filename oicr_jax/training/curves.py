"""A run's curves, in TensorBoard's event files."""

import sys
import time
from collections.abc import Mapping
from pathlib import Path

from oicr_jax.base import files

# tensorboardX imports PyTorch where it is installed, only to name a type. That takes seconds, and loads a second CUDA.
sys.modules.setdefault("torch", None)  # type: ignore[arg-type]
try:
    from tensorboardX import RecordWriter, summary
    from tensorboardX.proto.event_pb2 import Event, SessionLog
finally:
    if sys.modules["torch"] is None:
        del sys.modules["torch"]


class Curves:
    """It writes on the caller's thread. tensorboardX's `SummaryWriter` has its own, and hangs when a disk is full."""

    def __init__(self, folder: Path, first_step: int) -> None:
        """TensorBoard forgets what earlier files say of `first_step` and later ones."""
        self._path = folder.absolute() / f"events.out.tfevents.{time.time_ns()}"
        with files.writing(self._path):
            folder.mkdir(exist_ok=True)
            self._writer = RecordWriter(str(self._path))

        start = SessionLog(status=SessionLog.START)
        self._write(Event(file_version="brain.Event:2"), Event(step=first_step, session_log=start))

    def add(self, step: int, values: Mapping[str, float]) -> None:
        self._write(*(Event(step=step, summary=summary.scalar(name, value)) for name, value in values.items()))

    def close(self) -> None:
        with files.writing(self._path):
            self._writer.close()

    def _write(self, *events: Event) -> None:
        with files.writing(self._path):
            for event in events:
                event.wall_time = time.time()
                self._writer.write(event.SerializeToString())
            self._writer.flush()
