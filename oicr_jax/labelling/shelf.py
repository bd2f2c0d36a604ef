"""A dict on disk, for whatever a run holds of each photo, so that its memory does not grow with their number."""

import pickle
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, MutableMapping, ValuesView
from typing import TypeVar

Value = TypeVar("Value")

_CACHE_KILOBYTES = 256
_ROWS_PER_QUERY = 256


class Shelf(MutableMapping[str, Value]):
    """It keeps the order of insertion, or else that of its keys. It may be changed while it is gone through.

    Its database is a temporary file with no name, so it unpickles only what it has pickled.
    """

    def __init__(self, pairs: Iterable[tuple[str, Value]] = (), *, sorts: bool = False) -> None:
        self._order = "key" if sorts else "rowid"
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
        self._database.execute("CREATE TABLE shelf (key BLOB UNIQUE, value BLOB)")
        self.update(pairs)

    def __getitem__(self, key: str) -> Value:
        for (value,) in self._database.execute("SELECT value FROM shelf WHERE key = ?", [_encoded(key)]).fetchall():
            return pickle.loads(value)
        raise KeyError(key)

    def __setitem__(self, key: str, value: Value) -> None:
        query = "INSERT INTO shelf VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"
        self._database.execute(query, [_encoded(key), pickle.dumps(value)])

    def __delitem__(self, key: str) -> None:
        if not self._database.execute("DELETE FROM shelf WHERE key = ?", [_encoded(key)]).rowcount:
            raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return (key for key, _ in self.pairs())

    def __len__(self) -> int:
        return self._database.execute("SELECT count(*) FROM shelf").fetchone()[0]

    def __bool__(self) -> bool:
        return bool(self._database.execute("SELECT 1 FROM shelf LIMIT 1").fetchall())

    def values(self) -> ValuesView[Value]:
        return _Values(self)

    def pairs(self) -> Iterator[tuple[str, Value]]:
        """As `items`, with no query for each."""
        query = f"SELECT {self._order}, key, value FROM shelf WHERE {self._order} > ? ORDER BY 1 LIMIT ?"
        last = 0  # SQLite puts numbers before any key
        while rows := self._database.execute(query, [last, _ROWS_PER_QUERY]).fetchall():
            yield from ((key.decode(errors="surrogatepass"), pickle.loads(value)) for _, key, value in rows)
            last = rows[-1][0]


class _Values(ValuesView[Value]):
    _mapping: Shelf[Value]

    def __iter__(self) -> Iterator[Value]:
        return (value for _, value in self._mapping.pairs())


def _encoded(key: str) -> bytes:
    """A file's name need not be valid text."""
    return key.encode(errors="surrogatepass")
