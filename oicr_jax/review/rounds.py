"""The trained detectors of a review, oldest first. Before the first, in round 0, the classes' names guess alone."""

import json
from typing import Any, NamedTuple

from oicr_jax.base.errors import reading
from oicr_jax.data.review_store.database import Database


class Round(NamedTuple):
    number: int
    checkpoint: str  # from the workdir, if it was trained there
    class_ids: dict[str, int] | None = None  # by the names that it was trained with; None until --ckpt has loaded
    is_given: bool = False  # by --ckpt
    stamp: str = ""  # for --ckpt, which may be trained again under the same name
    labels: str = ""  # a digest of the tags and boxes that it learnt from
    tagged_photos: int = 0
    boxed_photos: int = 0
    seconds: int = 0
    command: str = ""
    measured: dict[str, Any] | None = None  # see `measuring.compare`


def read_rounds(database: Database) -> list[Round]:
    with reading(database.path, "a review's store", "Restore a copy of it."), database.transaction() as sql:
        return [Round(**json.loads(record)) for (record,) in sql.execute("SELECT record FROM rounds ORDER BY number")]


def save_round(database: Database, round_: Round) -> None:
    with database.transaction(writes=True) as sql:
        sql.execute("INSERT OR REPLACE INTO rounds VALUES (?, ?)", (round_.number, json.dumps(round_._asdict())))
