"""One open review: its store, its detector and its job."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import filelock
import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data.review_store import database as store
from oicr_jax.data.review_store.labels import Labels, read_labels
from oicr_jax.review import guesses, queues, sources
from oicr_jax.review.detecting import Model
from oicr_jax.review.guesser import NO_CLASS, Assignment, Guesser
from oicr_jax.review.jobs import Job
from oicr_jax.review.rounds import Round, read_rounds, save_round


class Training(NamedTuple):
    """What Learn passes on to `oicr train`."""

    config: str = "photos"
    weights: str = ""
    describe: str = ""
    overrides: tuple[str, ...] = ()  # as in --config.KEY=VALUE


class Session:
    def __init__(self, database: store.Database, training: Training, checkpoint: str = "") -> None:
        self.database = database
        self.workdir = database.path.parent
        self.training = training
        self.job: Job | None = None
        self.exported: dict[str, object] | None = None
        self.rounds = _with_checkpoint(read_rounds(database), checkpoint)

        self._lock = threading.RLock()
        self._labels = read_labels(database)
        self._changes = database.changes

        labels = self._labels
        self.rows = {photo_id: row for row, photo_id in enumerate(labels.photo_ids.tolist())}
        photos = {int(labels.photo_ids[row]): labels.file(row) for row in queues.shuffled(labels.photo_ids).tolist()}
        self.guesses = guesses.Guesses(self.workdir / guesses.FILE_NAME, photos)
        self.guesser = Guesser(self.guesses)

    @property
    def labels(self) -> Labels:
        """As the store has them now. Its photos stay the same for as long as the session lasts."""
        with self._lock:
            if (changes := self.database.changes) != self._changes:
                self._labels = read_labels(self.database)
                self._changes = changes
            return self._labels

    @property
    def round_number(self) -> int:
        return self.rounds[-1].number if self.rounds else 0

    def file(self, photo_id: int) -> Path:
        return self.guesses.files[photo_id]

    def model(self) -> Model:
        if not self.rounds:
            return Model(names=tuple(self.labels.names), weights=self.training.weights, describe=self.training.describe)
        newest = self.rounds[-1]
        return Model(newest.checkpoint if newest.is_given else str(self.workdir / newest.checkpoint))

    def add_round(self, round_: Round) -> None:
        """Makes it the current detector, or completes the record of the current one."""
        with self._lock:
            save_round(self.database, round_)
            self.rounds = read_rounds(self.database)
            self.update_guesser()

    def update_guesser(self) -> None:
        """Call it when the detector or the classes have changed."""
        with self._lock:
            model = self.model()
            if not self.rounds:
                class_ids = self.labels.class_ids.tolist()
                assignment = Assignment(digest(model, class_ids), model, lambda _: class_ids)
                self.guesser.use(assignment if class_ids else None)
                return

            newest = self.rounds[-1]
            key = digest(newest.number, newest.checkpoint, newest.stamp, newest.labels)
            self.guesser.use(Assignment(key, model, lambda names: self._class_ids(newest, names)))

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

    def _class_ids(self, round_: Round, names: Sequence[str]) -> list[int]:
        """The review's class for each of a detector's."""
        by_name = round_.class_ids or self._adopt(round_, names)
        by_folded_name = {fold(name): class_id for name, class_id in by_name.items()}
        return [by_folded_name.get(fold(name), NO_CLASS) for name in names]

    def _adopt(self, given: Round, names: Sequence[str]) -> dict[str, int]:
        """Stores --ckpt as a round, now that it is known to load. A review with no class yet takes its classes."""
        with self.database.transaction(writes=True) as sql:
            if not sources.known_classes(sql):
                sources.ids_for(sql, names)
            known = sources.known_classes(sql)

        class_ids = {name: known.get(fold(name), NO_CLASS) for name in names}
        with self._lock:
            save_round(self.database, given._replace(class_ids=class_ids))
            self.rounds = read_rounds(self.database)
        return class_ids


@contextlib.contextmanager
def opened(workdir: Path, given: sources.Sources, checkpoint: str, training: Training) -> Iterator[Session]:
    """The review in `workdir`, which is begun if there is none."""
    path = workdir / store.FILE_NAME
    if not given.photos and not path.exists():
        raise InputError(f"{workdir}: holds no review yet. To begin one, name a folder of photos, or pass --data.")

    with _locked(workdir), contextlib.closing(store.Database(path, create=True)) as database:
        sources.take_in(database, given)
        with contextlib.closing(Session(database, training, checkpoint)) as session:
            if not session.rows:
                raise InputError(f"{path}: its photos are no longer in {session.labels.root}. Name their new folder.")
            session.update_guesser()
            yield session


def labels_digest(labels: Labels) -> str:
    """Changes when there is something new to learn from."""
    taught = labels.judged & ~labels.held_out
    is_taught_box = (taught & labels.checked)[labels.box_rows]
    arrays = [labels.photo_ids[taught], labels.tags[taught], labels.checked[taught]]
    arrays += [labels.box_columns[is_taught_box], labels.box_corners[is_taught_box]]
    return digest(labels.names, arrays_digest({str(i): np.asarray(array) for i, array in enumerate(arrays)}))


def _with_checkpoint(rounds: list[Round], checkpoint: str) -> list[Round]:
    """--ckpt starts a round the first time that it is given. So the same command again keeps what has been learnt."""
    if not checkpoint:
        return rounds

    stamp = ""
    if (folder := Path(checkpoint)).exists():
        checkpoint = os.path.realpath(folder)
        parts = [*folder.glob("checkpoints/*/checkpoint.json"), *folder.glob("*.json"), *folder.glob("*.safetensors")]
        stamp = digest(sorted((part.name, part.stat().st_mtime_ns) for part in parts))

    if any((round_.checkpoint, round_.stamp) == (checkpoint, stamp) for round_ in rounds):
        return rounds
    number = rounds[-1].number + 1 if rounds else 1
    return [*rounds, Round(number, checkpoint, is_given=True, stamp=stamp)]


def _locked(workdir: Path) -> contextlib.AbstractContextManager[object]:
    with files.writing(workdir):
        workdir.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            return filelock.FileLock(workdir / ".review.lock", blocking=False).acquire()
        except filelock.Timeout:
            raise InputError(
                f"{workdir}: another `oicr review` has it open. Use the link that that one printed, or stop it."
            ) from None
