"""A detector in a process of its own, so that the page never waits for JAX and stopping it frees its memory.

The two sides exchange lines of JSON: the model, then its classes and threshold; a photo's path, then its boxes.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from oicr_jax.base import runtime
from oicr_jax.base.errors import InputError

_NICENESS = 10  # the page comes first


class Model(NamedTuple):
    """A trained detector, or with no `checkpoint` the one that goes by `names` alone."""

    checkpoint: str = ""
    names: tuple[str, ...] = ()
    weights: str = ""  # for `names`, in place of the default's


class DetectorProcess:
    """Call `greet`, and then `detect` for each photo."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the server, which then ends this
        )

    def greet(self) -> tuple[list[str], float]:
        """Waits for the detector to load, and gives its classes and its threshold."""
        answer = self._ask(self._model)
        return answer["classes"], answer["threshold"]

    def detect(self, photo: Path) -> Float[np.ndarray, "N 6"] | None:
        """Each box's label, its corners as fractions, and its score, best first. None if the photo is unreadable."""
        boxes = self._ask(str(photo))["boxes"]
        return None if boxes is None else np.array(boxes, np.float32).reshape(-1, 6)

    def kill(self) -> None:
        """From any thread. A call that is waiting then raises."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError):
            self._process.communicate()

    def _ask(self, question: object) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):  # a process that has ended gives no answer either
            self._process.stdin.write(json.dumps(question).encode() + b"\n")
            self._process.stdin.flush()

        line = self._process.stdout.readline()
        if not line.endswith(b"\n"):
            raise InputError("the detector's process has ended. The terminal may say why; memory may have run out.")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer


def _answers(questions: Iterator[Any]) -> Iterator[dict[str, Any]]:
    from oicr_jax import Detector
    from oicr_jax.data.photos import inspect_photo

    model = Model(*next(questions))
    detector = Detector.load(model.checkpoint) if model.checkpoint else Detector.from_names(model.names)
    yield {"classes": detector.classes, "threshold": detector.threshold}

    for photo in map(Path, questions):
        try:
            info = inspect_photo(photo)
        except InputError:
            yield {"boxes": None}
            continue

        found = detector(photo, threshold=0)
        edges = np.add(found.boxes, (0, 0, 1, 1))
        corners = np.clip(edges / ([info.width, info.height] * 2), 0, 1)
        has_area = (corners[:, 2:] > corners[:, :2]).all(axis=1)
        yield {"boxes": np.column_stack([found.labels, corners, found.scores])[has_area].tolist()}


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not pass for an answer
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # training shares the GPU
    runtime.configure()

    with contextlib.suppress(BrokenPipeError), answers:  # the server has been killed
        try:
            for answer in _answers(map(json.loads, sys.stdin)):
                print(json.dumps(answer), file=answers)
        except InputError as error:
            print(json.dumps({"error": str(error)}), file=answers)


if __name__ == "__main__":
    main()
