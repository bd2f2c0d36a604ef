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
from oicr_jax.data.example import Example
from oicr_jax.data.photos import PhotoInfo, inspect_photo
from oicr_jax.data.picture import Picture, Query
from oicr_jax.inference.detections import Detections
from oicr_jax.review import children

_SETTINGS = {"test.max_per_image": 300}  # the unlikely boxes are the candidates under a click


class Model(NamedTuple):
    """A trained detector, or with no `checkpoint` the one that goes by `names` alone."""

    checkpoint: str = ""
    names: tuple[str, ...] = ()
    weights: str = ""  # for `names`, in place of the default's
    describe: str = ""  # a file with other words for some of `names`


class Finding(NamedTuple):
    """Each box's label, its corners as fractions, and its score, best first."""

    boxes: Float[np.ndarray, "N 6"]
    unknown: Float[np.ndarray, "U 6"]  # the objects that get no class at the threshold, with their nearest one


class DetectorProcess:
    """Call `greet`, and then `detect` for each photo."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._process = children.start(__name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def greet(self) -> tuple[list[str], float]:
        """Waits for the detector to load, and gives its classes and its threshold."""
        answer = self._ask(self._model)
        return answer["classes"], answer["threshold"]

    def detect(self, photo: Path) -> Finding | None:
        """None if the photo is unreadable."""
        finding = self._ask(str(photo))["finding"]
        return finding and Finding(*(np.array(rows, np.float32).reshape(-1, 6) for rows in finding))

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
    from oicr_jax.inference.tiles import tiled  # late, as the server does without JAX
    from oicr_jax.recipes.loading import load_predictor
    from oicr_jax.recipes.owl.names import names_predictor

    model = Model(*next(questions))
    if model.checkpoint:
        predictor = load_predictor([model.checkpoint], adjust=lambda stored: stored.with_settings(_SETTINGS))
    else:
        predictor = names_predictor(model.names, model.describe, model.weights, _SETTINGS, for_training=True)
    predictor = tiled(predictor, None)
    predictor.cache_traces()
    threshold = predictor.config.test.score_threshold
    yield {"classes": predictor.classes, "threshold": threshold}

    for photo in map(Path, questions):
        try:
            info = inspect_photo(photo)
            picture = Picture.read(photo, predictor.reads_at)
        except InputError:
            yield {"finding": None}
            continue

        # As an example, the photo leaves its features in the cache, where training finds them.
        example = Example(photo.name, photo, height=info.height, width=info.width, digest=info.digest)
        found = Detections.of_answers(predictor.detect(Query(picture, example=example)))
        yield {"finding": [_rows(found, info), _rows(found.above(threshold).unknown, info)]}


def _rows(found: Detections, info: PhotoInfo) -> list[list[float]]:
    corners = np.clip(found.xyxy / ([info.width, info.height] * 2), 0, 1)
    has_area = (corners[:, 2:] > corners[:, :2]).all(axis=1)
    rows: list[list[float]] = np.column_stack([found.labels, corners, found.scores])[has_area].tolist()
    return rows


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not pass for an answer
    runtime.configure()

    with contextlib.suppress(BrokenPipeError), answers:  # the server has been killed
        try:
            for answer in _answers(map(json.loads, sys.stdin)):
                print(json.dumps(answer), file=answers)
        except InputError as error:
            print(json.dumps({"error": str(error)}), file=answers)


if __name__ == "__main__":
    main()
