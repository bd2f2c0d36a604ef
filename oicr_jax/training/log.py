"""metrics.jsonl, with one row for each step, and the TensorBoard curves."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import files

Row = dict[str, Any]


class Log:
    def __init__(self, workdir: Path, steps_done: int) -> None:
        """Drops the rows after `steps_done`: the run is about to take those steps again."""
        from oicr_jax.training.curves import Curves  # late, as detecting needs no tensorboardX

        self._rows = workdir / "metrics.jsonl"
        lines = self._rows.read_bytes().splitlines(keepends=True) if self._rows.exists() else []
        files.write_atomically(self._rows, b"".join(line for line in lines if _step_of(line) <= steps_done))
        self._curves = Curves(workdir / "tensorboard", steps_done + 1)

    def write(self, rows: Sequence[Row]) -> None:
        with files.writing(self._rows), self._rows.open("ab") as file:
            file.write("".join(json.dumps(row) + "\n" for row in rows).encode())
        if sound := [row for row in rows if "skipped" not in row]:
            means = {name: np.mean([row[name] for row in sound]) for name in sound[0] if name != "step"}
            self._curves.add(rows[-1]["step"], means)

    def sync(self) -> None:
        """Before a checkpoint, so that the rows never lag behind it."""
        files.sync(self._rows)

    def close(self) -> None:
        self._curves.close()


def _step_of(line: bytes) -> float:
    try:
        return float(json.loads(line)["step"]) if line.endswith(b"\n") else math.inf
    except (ValueError, KeyError, TypeError):
        return math.inf
