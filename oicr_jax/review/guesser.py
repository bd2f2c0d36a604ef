"""Takes the current detector through the photos, behind the page. Photos that someone waits for go first."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from oicr_jax.base.errors import InputError
from oicr_jax.review.detecting import DetectorProcess, Model
from oicr_jax.review.guesses import Guess, Guesses

NO_CLASS = -1  # the id for a class of the detector's that the review lacks


class Assignment(NamedTuple):
    key: str  # changes whenever the guesses would
    model: Model
    class_ids: Callable[[Sequence[str]], list[int]]  # for the detector's classes, once they are known


class Finder:
    """An assignment's detector, which speaks of the review's classes. Call `load`, and then `guess` for each photo."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self.process = DetectorProcess(assignment.model)

    def load(self) -> None:
        names, self._threshold = self.process.greet()
        self._class_ids = np.array(self._assignment.class_ids(names))

    def guess(self, file: Path) -> Guess | None:
        """None if the photo cannot be read."""
        finding = self.process.detect(file)
        return finding and Guess(self._assignment.key, self._threshold, *map(self._with_class_ids, finding))

    def _with_class_ids(self, boxes: Float[np.ndarray, "N 6"]) -> Float[np.ndarray, "M 6"]:
        boxes[:, 0] = self._class_ids[boxes[:, 0].astype(int)]
        return boxes[boxes[:, 0] != NO_CLASS]


class Guesser:
    def __init__(self, guesses: Guesses, locate: Callable[[int], Path | None]) -> None:
        """`locate` gives a photo's file, or None if that is gone."""
        self._guesses = guesses
        self._locate = locate
        self.unreadable = frozenset[int]()  # the ids of the photos that the detector could not read
        self._changed = threading.Condition()
        self._assignment: Assignment | None = None
        self._left: dict[int, None] = {}  # an ordered set
        self._urgent = collections.deque[int]()
        self._process: DetectorProcess | None = None
        self._is_loading = False
        self._is_paused = False
        self._is_closed = False
        self._error = ""
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def use(self, assignment: Assignment | None, photo_ids: Sequence[int]) -> None:
        """Goes through the photos in their order. It changes to another detector, or tries a failed one again."""
        with self._changed:
            is_same = assignment and self._assignment and assignment.key == self._assignment.key
            if self._error or not is_same:
                self._assignment = assignment
                self._error = ""
                self._interrupt()

            made = {photo_id: guess.detector for photo_id, guess in self._guesses.by_photo.items()}
            self._left = {id_: None for id_ in photo_ids if assignment and made.get(id_) != assignment.key}
            self._changed.notify_all()

    def hurry(self, photo_ids: Sequence[int]) -> None:
        with self._changed:
            self._urgent.extendleft(photo_id for photo_id in reversed(photo_ids) if photo_id in self._left)
            self._changed.notify_all()

    def will_guess(self, photo_id: int) -> bool:
        """Whether a newer guess for this photo is on its way."""
        return photo_id in self._left and not self._error

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leaves the processor to a job, but for the photos that someone waits for."""
        self._is_paused = True
        try:
            yield
        finally:
            with self._changed:
                self._is_paused = False
                self._changed.notify_all()

    def status(self) -> dict[str, Any]:
        with self._changed:
            return {
                "detector": self._assignment.key if self._assignment else "",
                "left": len(self._left),
                "loading": self._is_loading,
                "paused": self._is_paused,
                "error": self._error,
            }

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._interrupt()
        self._thread.join()

    def _interrupt(self) -> None:
        if self._process:
            self._process.kill()
        self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or self._next_photo() is not None)
                assignment = self._assignment
                if self._is_closed or assignment is None:
                    return
                finder = Finder(assignment)
                self._process = finder.process
                self._is_loading = True

            try:
                self._go_through_photos(assignment, finder)
            except InputError as error:
                with self._changed:
                    if self._is_current(assignment):
                        self._error = str(error)
            finally:
                self._is_loading = False
                finder.process.close()

    def _go_through_photos(self, assignment: Assignment, finder: Finder) -> None:
        finder.load()
        self._is_loading = False

        while (photo_id := self._wait_for_photo(assignment)) is not None:
            file = self._locate(photo_id)
            guess = finder.guess(file) if file else None

            with self._changed:
                if self._is_current(assignment):
                    if file and guess:
                        self._guesses.add(photo_id, file, guess)
                        self.unreadable -= {photo_id}
                    else:
                        self.unreadable |= {photo_id}
                    self._left.pop(photo_id, None)

    def _wait_for_photo(self, assignment: Assignment) -> int | None:
        """None when this detector's work is over."""

        def is_over() -> bool:
            return not (self._left and self._is_current(assignment))

        with self._changed:
            self._changed.wait_for(lambda: is_over() or self._next_photo() is not None)
            return None if is_over() else self._next_photo()

    def _next_photo(self) -> int | None:
        while self._urgent and self._urgent[0] not in self._left:
            self._urgent.popleft()
        if self._error:
            return None
        if self._urgent:
            return self._urgent[0]
        return None if self._is_paused else next(iter(self._left), None)

    def _is_current(self, assignment: Assignment) -> bool:
        return assignment is self._assignment and not self._is_closed
