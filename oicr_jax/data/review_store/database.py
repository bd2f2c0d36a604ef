"""The store's file: its version and its transactions."""

import contextlib
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base import files
from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store import tables
from oicr_jax.data.review_store.tables import FORMAT_VERSION
from oicr_jax.data.review_store.upgrade import upgrade

FILE_NAME = "review.sqlite"
OWNER_ONLY = 0o600  # SQLite gives a file's journal the same
_APPLICATION_ID = b"OICR"
_APPLICATION_ID_OFFSET = 68  # in SQLite's header
_SECONDS_TO_WAIT_FOR_LOCK = 20
_PHOTOS_TO_FIND_THE_ROOT_BY = 100


class StorageError(InputError):
    """The file cannot be read or written. The same edit may succeed later."""


def is_store(path: Path) -> bool:
    """Goes by the header, so a store is known under any name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(_APPLICATION_ID_OFFSET + len(_APPLICATION_ID))
    return header.startswith(b"SQLite format 3\0") and header[_APPLICATION_ID_OFFSET:] == _APPLICATION_ID


class Database:
    """One connection, which threads take in turn.

    It has a rollback journal and no write-ahead log, so between edits the one file holds everything and can be copied.
    """

    def __init__(self, path: Path, writable: bool = False) -> None:
        """A `writable` store is created or upgraded as need be. Any other is a copy in memory, and its file stays."""
        self.path = path
        self._lock = threading.RLock()
        if writable and not path.exists():
            with files.writing(path):
                path.touch(OWNER_ONLY)

        with self._explained():
            self._connection = _connected(f"{path.absolute().as_uri()}?mode=rw")
        if writable and not path.stat().st_size:
            self._create_tables()
        version = self._checked_version()

        if not writable:
            with self._explained(), contextlib.closing(self._connection) as on_disk:
                self._connection = _connected(":memory:")
                on_disk.backup(self._connection)
        if version < FORMAT_VERSION:
            with self.transaction(writes=True) as sql:
                upgrade(sql)

    @contextlib.contextmanager
    def transaction(self, writes: bool = False) -> Iterator[sqlite3.Connection]:
        """When the block has ended, all of its changes are on disk. If it raises, none is."""
        with self._lock, self._explained():
            self._connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            try:
                yield self._connection
                self._connection.commit()
            finally:
                self._connection.rollback()

    @property
    def changes(self) -> int:
        """Grows with each edit through this connection."""
        with self._lock:
            return self._connection.total_changes

    def root(self) -> Path:
        """The folder that the photos' paths start from. The store may have moved with it, or without it."""
        with self.transaction() as sql:
            row = sql.execute("SELECT relative, absolute FROM root").fetchone()
            some = sql.execute("SELECT path FROM photos ORDER BY missing LIMIT ?", (_PHOTOS_TO_FIND_THE_ROOT_BY,))
            paths = [os.fsdecode(path) for (path,) in some]
        if row is None:
            return self.path.parent.resolve()

        relative, absolute = map(os.fsdecode, row)
        beside = Path(os.path.normpath(self.path.parent.resolve() / relative))
        has_photos = any((beside / path).exists() for path in paths)
        return beside if has_photos or (beside.is_dir() and not Path(absolute).is_dir()) else Path(absolute)

    def copy_to(self, path: Path) -> None:
        path.touch(OWNER_ONLY)
        with self._lock, self._explained(), contextlib.closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _create_tables(self) -> None:
        with self.transaction(writes=True) as sql:
            tables.create(sql)
            sql.execute(f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)}")

    def _checked_version(self) -> int:
        with self.transaction() as sql:
            (application,) = sql.execute("PRAGMA application_id").fetchone()
            (version,) = sql.execute("PRAGMA user_version").fetchone()
            kinds = {kind for (kind,) in sql.execute("SELECT type FROM sqlite_master")}

        is_ours = application == int.from_bytes(_APPLICATION_ID)
        if is_ours and version > FORMAT_VERSION:
            raise InputError(
                f"{self.path}: review format {version} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade oicr-jax."
            )
        # A view or a trigger is a program, and reading a file must not run one.
        if not is_ours or not kinds <= {"table", "index"}:
            raise InputError(f"{self.path}: is not a store that `oicr review` wrote. Choose another file or --workdir.")
        return int(version)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            kind = getattr(error, "sqlite_errorname", "")
            raise StorageError(f"{self.path}: {_explanation(kind)}") from error


def _connected(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(
        uri, uri=True, timeout=_SECONDS_TO_WAIT_FOR_LOCK, isolation_level=None, check_same_thread=False
    )
    connection.execute("PRAGMA synchronous = EXTRA")
    connection.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync leaves data in the disk's cache
    connection.execute("PRAGMA foreign_keys = ON")
    return connection


def _explanation(kind: str) -> str:
    """The cause and the way out, for the name of an SQLite error."""
    if kind.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
        return "cannot be written. Free some space, and check the folder's permissions. The earlier edits are safe."
    if kind.startswith("SQLITE_BUSY"):
        return "another program has locked it. Close that program."
    return "it is damaged, or is not a review's store. Restore a copy, such as the newest round-N.sqlite."
