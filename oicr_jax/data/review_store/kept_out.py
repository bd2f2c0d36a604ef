"""Which photos are kept out of training, so that a round of learning can be measured on them."""

import collections
import sqlite3
from collections.abc import Iterable, Sequence

EVERY = 4
_MOST_OF_A_STRATUM = 50
_NO_CLASS = 0  # the stratum of the photos that show none
NO_TURN = -1  # the stratum of the photos that were placed in another way


def take_turns(sql: sqlite3.Connection, photos: Iterable[tuple[int, Sequence[int]]]) -> None:
    """`photos` has each photo's id, and the ids of the classes that it shows.

    A photo has one turn, with its first label and so before any round can learn from it. Each class counts its own
    turns, so a rare class keeps its first photos for training, and is measured too.
    """
    counts = sql.execute("SELECT stratum, count(*) FROM photos GROUP BY stratum")
    turns = collections.Counter(dict(counts.fetchall()))
    for photo_id, class_ids in photos:
        stratum = min(class_ids, key=turns.__getitem__, default=_NO_CLASS)
        turn = turns[stratum] + 1
        is_kept_out = turn % EVERY == 0 and turn <= EVERY * _MOST_OF_A_STRATUM
        placed = sql.execute(
            "UPDATE photos SET stratum = ?, held_out = ? WHERE id = ? AND stratum IS NULL",
            (stratum, is_kept_out, photo_id),
        )
        turns[stratum] += placed.rowcount
