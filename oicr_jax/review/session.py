"""One open review: its store, its files, its detectors and its job."""

import secrets
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store import locating, settings
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.identity import Known
from oicr_jax.data.review_store.labels import Labels, read_labels
from oicr_jax.review import guesses, queues, sources
from oicr_jax.review.detectors import Detectors, Training
from oicr_jax.review.guesser import Guesser
from oicr_jax.review.jobs import Job


class Session:
    def __init__(self, database: Database, training: Training, checkpoints: Sequence[str] = ()) -> None:
        self.database = database
        self.workdir = database.path.parent
        self.training = training
        self.job: Job | None = None
        self.exported: dict[str, Any] | None = None
        if not self.setting("review", ""):
            self.change_setting("review", secrets.token_hex(8))  # by which its tabs know each other

        self._lock = threading.RLock()
        self._labels = labels = read_labels(database)
        self._changes = database.changes
        self._known = self._read_known()

        self.detectors = Detectors(database, training, lambda: self.labels)
        self.detectors.take_given(checkpoints)
        files = {photo_id: labels.file(row) for photo_id, row in labels.rows.items()}
        self.guesses = guesses.Guesses(self.workdir / guesses.FILE_NAME, files)
        self.guesser = Guesser(self.guesses, self.file)

    @property
    def labels(self) -> Labels:
        """As the store has them now."""
        with self._lock:
            if (changes := self.database.changes) != self._changes:
                self._labels = read_labels(self.database)
                self._changes = changes
            return self._labels

    def setting(self, name: str, default: Any) -> Any:
        with self.database.transaction() as sql:
            return settings.read(sql, name, default)

    def change_setting(self, name: str, value: object) -> None:
        with self.database.transaction(writes=True) as sql:
            settings.write(sql, name, value)

    def has_photo(self, photo_id: int) -> bool:
        return photo_id in self._known

    def photo(self, photo_id: int) -> Known:
        """Its file may have been renamed, replaced or removed while the review is open."""
        with self._lock:
            photo = self._known[photo_id]
            if not photo.missing and not photo.file():
                self.follow_files()
            return self._known[photo_id]

    def file(self, photo_id: int) -> Path | None:
        photo = self.photo(photo_id)
        return None if photo.missing else Path(photo.path)

    def follow_files(self) -> None:
        with self._lock:
            sources.take_in_photos(self.database, sources.Sources())
            self._known = self._read_known()
            self.update_guesser()

    def choose_detector(self, number: int) -> None:
        with self._lock:
            self.detectors.choose(number)
            self.update_guesser()

    def update_guesser(self) -> None:
        """Call it when the detector, the classes or the photos have changed."""
        with self._lock:
            photo_ids = self.labels.photo_ids
            assignment = self.detectors.assignment(self.detectors.in_use)
            self.guesser.use(assignment, photo_ids[queues.shuffled(photo_ids)].tolist())

    def start_job(self, kind: str, work: Callable[[Job], None]) -> None:
        def work_alone(job: Job) -> None:
            with self.guesser.paused():
                work(job)

        with self._lock:
            if self.job and self.job.is_running:
                raise InputError("Another job is running. Wait for it, or cancel it.")
            self.job = Job(kind, work_alone)

    def cancel_job(self) -> None:
        if self.job:
            self.job.cancel()

    def close(self) -> None:
        self.cancel_job()
        self.guesser.close()

    def _read_known(self) -> dict[int, Known]:
        return {photo.id: photo for photo in locating.known_photos(self.database)}
