"""The detectors of a review, and which one is in use. Each is a round; round 0 goes by the classes' names alone."""

import json
import os
import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base.cache import digest
from oicr_jax.base.errors import reading
from oicr_jax.base.text import fold
from oicr_jax.data.review_store import classes, settings
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.labels import Labels
from oicr_jax.review.detecting import Model
from oicr_jax.review.guesser import NO_CLASS, Assignment


class Training(NamedTuple):
    """What Learn passes on to `oicr train`."""

    config: str = "photos"
    weights: str = ""
    describe: str = ""
    overrides: tuple[str, ...] = ()  # as in --config.KEY=VALUE


class Round(NamedTuple):
    number: int
    checkpoint: str  # from the workdir, if it was trained there
    class_ids: dict[str, int] | None = None  # by the names that it was trained with; None until --ckpt has loaded
    is_given: bool = False  # by --ckpt
    stamp: str = ""  # for --ckpt, which may be trained again under the same name
    labels: str = ""  # a digest of the names, tags and boxes that it learnt from
    tagged_photos: int = 0
    boxed_photos: int = 0
    seconds: int = 0
    command: str = ""
    warnings: Sequence[str] = ()  # training's
    measured: dict[str, Any] | None = None  # see `measuring.compare`

    @property
    def title(self) -> str:
        if self.is_given:
            return f"the given detector {self.checkpoint}"
        return f"round {self.number}" if self.number else "the names alone"

    def has_learnt(self, taught: str) -> bool:
        """Whether it learnt from the tags and boxes with that digest, whatever their classes are called now."""
        return self.labels == digest([*(self.class_ids or ())], taught)


NAMES_ALONE = Round(0, "")


class Detectors:
    def __init__(self, database: Database, training: Training, labels: Callable[[], Labels]) -> None:
        self._database = database
        self._training = training
        self._labels = labels

    @property
    def rounds(self) -> list[Round]:
        """Oldest first, from NAMES_ALONE on."""
        with self._database.transaction() as sql:
            return [NAMES_ALONE, *self._read(sql)]

    @property
    def in_use(self) -> Round:
        """The one that was chosen last, of those that are still there."""
        with self._database.transaction() as sql:
            by_number = {round_.number: round_ for round_ in [NAMES_ALONE, *self._read(sql)]}
            chosen = [by_number[number] for number in settings.read(sql, "chosen", []) if number in by_number]
        return next(filter(self.is_there, reversed(chosen)), NAMES_ALONE)

    def is_there(self, round_: Round) -> bool:
        is_on_hub = round_.is_given and not round_.stamp
        return round_ is NAMES_ALONE or is_on_hub or Path(self.model(round_).checkpoint).is_dir()

    def choose(self, number: int) -> None:
        with self._database.transaction(writes=True) as sql:
            _choose(sql, number)

    def save(self, round_: Round) -> None:
        with self._database.transaction(writes=True) as sql:
            _save(sql, round_)

    def take_given(self, checkpoints: Sequence[str]) -> None:
        """Puts the first --ckpt in use, unless the last command had it too: that goes on with what has been learnt."""
        with self._database.transaction(writes=True) as sql:
            numbers = [self._given_round(sql, checkpoint) for checkpoint in checkpoints]
            for round_ in self._read(sql):
                if round_.class_ids is None and round_.number not in numbers:  # it never loaded
                    sql.execute("DELETE FROM rounds WHERE number = ?", (round_.number,))

            kept = {NAMES_ALONE.number, *(round_.number for round_ in self._read(sql))}
            for name in ("chosen", "given"):  # a number that is free again may go to another round
                settings.write(sql, name, [number for number in settings.read(sql, name, []) if number in kept])
            if numbers and numbers[:1] != settings.read(sql, "given", []):
                settings.write(sql, "given", numbers[:1])
                _choose(sql, numbers[0])

    def model(self, round_: Round) -> Model:
        if round_ is NAMES_ALONE:
            names = tuple(self._labels().names)
            return Model(names=names, weights=self._training.weights, describe=self._training.describe)
        return Model(round_.checkpoint if round_.is_given else str(self._database.path.parent / round_.checkpoint))

    def class_ids(self, round_: Round) -> dict[str, int]:
        """The review's class for each of a round's names, or NO_CLASS. It is empty until --ckpt has loaded."""
        labels = self._labels()
        own = dict(zip(labels.names, labels.class_ids.tolist(), strict=True))
        if round_ is NAMES_ALONE:
            return own

        trained = round_.class_ids or {}
        unclaimed = {fold(name): class_id for name, class_id in own.items() if class_id not in trained.values()}
        return {
            name: class_id if class_id in own.values() else unclaimed.get(fold(name), NO_CLASS)
            for name, class_id in trained.items()
        }

    def unknown_to(self, round_: Round) -> list[str]:
        """The review's classes of which a round has no guesses."""
        labels = self._labels()
        known = self.class_ids(round_).values()
        pairs = zip(labels.names, labels.class_ids.tolist(), strict=True)
        return [name for name, class_id in pairs if known and class_id not in known]

    def assignment(self, round_: Round) -> Assignment | None:
        """None while there is nothing to look for."""
        model = self.model(round_)
        class_ids = self.class_ids(round_)
        if round_ is NAMES_ALONE:
            ids = [*class_ids.values()]
            return Assignment(digest(model, ids), model, lambda _: ids) if ids else None

        trained = round_.class_ids or {}
        changed = [(name, class_id) for name, class_id in class_ids.items() if class_id != trained[name]]
        key = digest(round_.number, round_.checkpoint, round_.stamp, round_.labels, *changed)
        return Assignment(key, model, lambda names: self._loaded(round_, names))

    def _loaded(self, round_: Round, names: Sequence[str]) -> list[int]:
        """The classes of --ckpt are known once it has loaded. A review with no class yet takes them."""
        if round_.class_ids is None:
            with self._database.transaction(writes=True) as sql:
                if not classes.ids_by_name(sql):
                    classes.ids_for(sql, names)
                known = classes.ids_by_name(sql)
                round_ = round_._replace(class_ids={name: known.get(fold(name), NO_CLASS) for name in names})
                _save(sql, round_)

        by_name = {fold(name): class_id for name, class_id in self.class_ids(round_).items()}
        return [by_name.get(fold(name), NO_CLASS) for name in names]

    def _given_round(self, sql: sqlite3.Connection, checkpoint: str) -> int:
        stamp = ""
        if (folder := Path(checkpoint)).exists():
            checkpoint = os.path.realpath(folder)
            patterns = ("checkpoints/*/checkpoint.json", "*.json", "*.safetensors")
            parts = [part for pattern in patterns for part in folder.glob(pattern)]
            stamp = digest(sorted((part.name, part.stat().st_mtime_ns) for part in parts))

        rounds = [NAMES_ALONE, *self._read(sql)]
        for round_ in rounds:
            is_own_folder = not round_.is_given and self._real_folder(round_) == checkpoint
            if is_own_folder or (round_.checkpoint, round_.stamp) == (checkpoint, stamp):
                return round_.number
        _save(sql, Round(rounds[-1].number + 1, checkpoint, is_given=True, stamp=stamp))
        return rounds[-1].number + 1

    def _real_folder(self, round_: Round) -> str:
        return round_.checkpoint and os.path.realpath(self._database.path.parent / round_.checkpoint)

    def _read(self, sql: sqlite3.Connection) -> list[Round]:
        records = sql.execute("SELECT record FROM rounds ORDER BY number").fetchall()
        with reading(self._database.path, "a review's store", "Restore a copy of it."):
            return [Round(**json.loads(record)) for (record,) in records]


def _choose(sql: sqlite3.Connection, number: int) -> None:
    earlier = [other for other in settings.read(sql, "chosen", []) if other != number]
    settings.write(sql, "chosen", [*earlier, number])


def _save(sql: sqlite3.Connection, round_: Round) -> None:
    sql.execute("INSERT OR REPLACE INTO rounds VALUES (?, ?)", (round_.number, json.dumps(round_._asdict())))
