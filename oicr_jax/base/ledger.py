"""The record of what a command wrote in a folder, so that it never replaces or removes anyone else's work.

A file is ours only while its content is one that we recorded under its name. Times of change play no part. The
record is written before the file, so a process that is killed at any point leaves no file of ours unrecorded.

    with ledger.opened(folder, "evaluate") as written:
        written.check(paths)  # refuses before anything has changed
        written.write(path, content)
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import sqlite3
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from oicr_jax.base import files
from oicr_jax.base.errors import InputError

FORMAT_VERSION = 1
STATE_FOLDER = ".oicr"
_DIGEST_LENGTH = 32  # hexadecimal digits of SHA-256
_NAMES_PER_QUERY = 1000


class Draft(NamedTuple):
    """A whole file that waits elsewhere for its place."""

    file: Path
    path: Path
    digest: str


class Ledger:
    """One command's files in one folder. Threads may share it, and each process has a log of its own.

    On disk it is lines of JSON, each a name and a digest. It is looked up in a temporary database, so that its memory
    does not grow with the number of files.
    """

    def __init__(self, folder: Path, command: str, flag: str = "--out") -> None:
        self.folder = folder
        self._command = command
        self._flag = flag
        self._record = folder / STATE_FOLDER / f"{command}.written"
        self._log = self._record.with_suffix(f".{uuid.uuid4().hex}.written")
        self._has_adopted = False
        self._lock = threading.RLock()

        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE files (name BLOB, digest TEXT, PRIMARY KEY (name, digest)) WITHOUT ROWID")
        self._load(self._stored())

    def paths(self) -> Iterator[Path]:
        """Every recorded file, in the order of their names. It may have been edited or deleted since."""
        last = b""
        query = "SELECT DISTINCT name FROM files WHERE name > ? ORDER BY name LIMIT ?"
        while rows := self._execute(query, last, _NAMES_PER_QUERY):
            yield from (self.folder / os.fsdecode(name) for (name,) in rows)
            (last,) = rows[-1]

    def lists(self, path: Path) -> bool:
        """Whether we ever wrote this file. Unlike `is_ours`, it reads nothing."""
        return bool(self._digests(path))

    def is_ours(self, path: Path) -> bool:
        """Whether the file is as we wrote it."""
        digests = self._digests(path)
        if not digests or path.is_symlink() or not path.is_file():
            return False
        return _is_lost(path) or digest_of(path) in digests

    def holds(self, path: Path, digest: str) -> bool:
        """Whether this is what we last wrote at `path`, and a file is there. It may have been edited since."""
        digests = self._digests(path)
        if digest not in digests or not path.is_file() or _is_lost(path):
            return False
        return len(digests) == 1 or digest_of(path) == digest

    def may_write(self, path: Path) -> bool:
        """Whether there is nothing at `path`, or a file of ours."""
        return not os.path.lexists(path) or self.is_ours(path)

    def check(self, paths: Iterable[Path]) -> None:
        """Refuses if writing any of these would replace someone's work. Call it before the first change."""
        blocked = (path for path in paths if not self.may_write(path))
        if (first := next(blocked, None)) is None:
            return

        cause = "has been edited" if self.lists(first) else f"is not on record as written by `oicr {self._command}`"
        others = sum(1 for _ in blocked)
        likewise = f", like {others} more there" if others else ""
        raise InputError(
            f"{first}: {cause}, and would be overwritten{likewise}. Move it elsewhere, or choose another {self._flag}."
        )

    def write(self, path: Path, content: bytes | Iterable[bytes]) -> None:
        """As `files.write_atomically`, but it records the file, and refuses to replace one that is not ours."""
        draft = path.with_name(f".{uuid.uuid4().hex}.partial")
        with files.writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.writelines([content] if isinstance(content, bytes) else content)
                self.move_in([Draft(draft, path, digest_of(draft))])
            finally:
                draft.unlink(missing_ok=True)

    def write_json(self, path: Path, value: Any) -> None:
        self.write(path, files.json_chunks(value))

    def move_in(self, drafts: Collection[Draft]) -> None:
        """Puts them all in their places, or none. All that may fail comes first, and Ctrl-C waits for the rest."""
        for draft in drafts:
            if not self.may_write(draft.path):
                raise InputError(
                    f"{draft.path}: holds someone's work, which would be overwritten. "
                    f"Move it elsewhere, or choose another {self._flag}."
                )
        for draft in drafts:
            with files.writing(draft.path):
                self._append(draft.path, draft.digest)
                draft.path.parent.mkdir(parents=True, exist_ok=True)

        try:
            _move(drafts)
        except KeyboardInterrupt:
            _move([draft for draft in drafts if draft.file.exists()])
            raise
        for draft in drafts:
            self._execute("DELETE FROM files WHERE name = ? AND digest != ?", self._key(draft.path), draft.digest)

    def remove(self, path: Path) -> bool:
        """Removes the file if it is ours, and says whether it did. Any other file stays."""
        if not self.is_ours(path):
            return False
        path.unlink()
        self._execute("DELETE FROM files WHERE name = ?", self._key(path))
        return True

    def adopt(self, path: Path, sha256: str) -> None:
        """Counts a file with no record as ours if it has this hash, which the caller knows to be of our making."""
        digest = sha256[:_DIGEST_LENGTH]
        if path.is_file() and digest_of(path) == digest:
            self._add(self._name(path), digest)
            self._has_adopted = True

    def save(self) -> None:
        """Merges all logs into one record, of the files that still exist. No other process may be writing."""
        with self._lock:
            logs = [path for path in self._stored() if path != self._record]
            self._load(path for path in logs if path != self._log)
            lines = self._current_lines()
            if (first := next(lines, None)) is None:
                self._record.unlink(missing_ok=True)
            else:
                header = _line({"format_version": FORMAT_VERSION})
                files.write_atomically(self._record, itertools.chain([header, first], lines))

            for path in logs:
                path.unlink()
            self._has_adopted = False

    def forget(self) -> None:
        """Deletes the record, for files that now prove by themselves that they are ours."""
        self._execute("DELETE FROM files")
        for path in self._stored():
            path.unlink()

    def close(self) -> None:
        self._database.close()

    def _current_lines(self) -> Iterator[bytes]:
        for path in filter(Path.is_file, self.paths()):
            digests = self._digests(path)
            if len(digests) > 1 and (current := digest_of(path)) in digests:
                digests = [current]
            yield from (_line([self._name(path), digest]) for digest in digests)

    def _append(self, path: Path, digest: str) -> None:
        with self._lock:
            if self._has_adopted:  # what proved those files ours may be about to go
                self.save()

            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("ab") as log:
                log.write(_line([self._name(path), digest]))
            self._add(self._name(path), digest)

    def _stored(self) -> list[Path]:
        return sorted(self._record.parent.glob(f"{self._command}.*written"))

    def _load(self, paths: Iterable[Path]) -> None:
        for path in paths:
            with path.open("rb") as file:
                for line in file:
                    self._load_line(line, path)

    def _load_line(self, line: bytes, path: Path) -> None:
        """A torn or damaged line is passed over, so its file counts as someone else's."""
        try:
            entry = json.loads(line)
        except ValueError:
            return
        match entry:
            case {"format_version": int(version)} if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: format version {version} is newer than this release reads ({FORMAT_VERSION}). "
                    f"Upgrade oicr-jax, or choose another {self._flag}."
                )
            case [str(name), str(digest)] if name and not Path(name).anchor and ".." not in Path(name).parts:
                self._add(name, digest)

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _key(self, path: Path) -> bytes:
        """A name need not be valid text."""
        return os.fsencode(self._name(path))

    def _add(self, name: str, digest: str) -> None:
        self._execute("INSERT OR IGNORE INTO files VALUES (?, ?)", os.fsencode(name), digest)

    def _digests(self, path: Path) -> list[str]:
        rows = self._execute("SELECT digest FROM files WHERE name = ? ORDER BY digest", self._key(path))
        return [digest for (digest,) in rows]

    def _execute(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()


@contextlib.contextmanager
def opened(folder: Path, command: str, flag: str = "--out") -> Iterator[Ledger]:
    """The ledger of `oicr COMMAND` in a folder, which `flag` named. It waits for another process that has it open."""
    state = folder / STATE_FOLDER
    lock = filelock.FileLock(state / f"{command}.lock")
    with files.writing(folder):
        state.mkdir(parents=True, exist_ok=True)
        lock.acquire()

    try:
        with contextlib.closing(Ledger(folder, command, flag)) as ledger:
            yield ledger
            ledger.save()
    finally:
        lock.release()
        tidy(state, lock)


def tidy(state: Path, lock: filelock.BaseFileLock) -> None:
    """Removes a state folder that holds nothing but a lock, so that a refusal leaves no trace."""
    with contextlib.suppress(OSError):
        lock_file = state / Path(lock.lock_file).name
        if all(path == lock_file for path in state.iterdir()):
            lock_file.unlink(missing_ok=True)
            state.rmdir()


def sha256_of(content: bytes | Iterable[bytes]) -> str:
    """What `Ledger.adopt` takes, for a file that can be made again."""
    hasher = hashlib.sha256()
    for chunk in [content] if isinstance(content, bytes) else content:
        hasher.update(chunk)
    return hasher.hexdigest()


def digest_of(content: Path | bytes) -> str:
    sha256 = files.file_sha256(content) if isinstance(content, Path) else sha256_of(content)
    return sha256[:_DIGEST_LENGTH]


def _move(drafts: Collection[Draft]) -> None:
    for draft in drafts:
        with files.writing(draft.path):
            shutil.move(draft.file, draft.path)


def _is_lost(path: Path) -> bool:
    """A power cut can leave a file empty. An empty file of labels may be a person's way to say "no objects"."""
    return path.suffix == ".jpg" and path.stat().st_size == 0


def _line(entry: object) -> bytes:
    return json.dumps(entry).encode() + b"\n"
