"""Keeps a store's record of where its photos are in step with the disk."""

import functools
import os
import sqlite3
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base.parallel import parallel_map
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.identity import File, Known, pair

_KNOWN = """SELECT id, path, bytes, stamp, digest, pixels, missing, in_data,
    edited OR EXISTS (SELECT 1 FROM verdicts WHERE photo = photos.id) FROM photos"""


class Survey(NamedTuple):
    """A store's photos beside the files that there are now."""

    known: list[Known]
    files: list[File]
    found: dict[int, File]  # by the photo's id

    @property
    def new(self) -> list[File]:
        taken = {file.path for file in self.found.values()}
        return [file for file in self.files if file.path not in taken]

    @property
    def moved(self) -> list[Known]:
        return [photo for photo in self.known if photo.id in self.found and self.found[photo.id].path != photo.path]

    @property
    def unread(self) -> dict[int, File]:
        """The files of the answered photos whose content is not on record, or whose metadata has been rewritten."""
        pairs = [(photo, self.found[photo.id]) for photo in self.known if photo.is_answered and photo.id in self.found]
        changed = [(photo, file) for photo, file in pairs if photo.stamp != file.stamp or not photo.digest]
        return {photo.id: file for photo, file in changed if not photo.digest or photo.digest != file.digest}

    @property
    def gone(self) -> list[Known]:
        return [photo for photo in self.known if photo.id not in self.found]


def known_photos(database: Database) -> list[Known]:
    root = str(database.root())
    with database.transaction() as sql:
        return [Known(id_, _absolute(root, path), *rest) for id_, path, *rest in sql.execute(_KNOWN)]


def folders_of(database: Database) -> list[str]:
    """Those in which the review looks for photos."""
    root = str(database.root())
    with database.transaction() as sql:
        return [_absolute(root, path) for (path,) in sql.execute("SELECT path FROM folders")]


def outermost(folders: Iterable[str]) -> list[str]:
    paths = {*map(Path, folders)}
    return sorted(str(path) for path in paths if paths.isdisjoint(path.parents))


def survey(known: list[Known], listed: Iterable[str]) -> Survey:
    """`listed` are absolute paths. A known photo that is still in its place need not be among them."""
    paths = dict.fromkeys([*listed, *(photo.path for photo in known)])
    files = [file for file in map(File.at, paths) if file]
    return Survey(known, files, pair(known, files))


def record(database: Database, seen: Survey, root: Path, folders: Sequence[str], added: Sequence[File] = ()) -> None:
    """Writes where each photo is now, and hides those that are gone. What a person has said is never touched."""
    relative_folder = functools.cache(lambda folder: Path(os.path.relpath(folder, root)).as_posix())

    def stored(path: str) -> bytes:
        folder, name = os.path.split(path)
        return os.fsencode(f"{relative_folder(folder)}/{name}".removeprefix("./"))

    with database.transaction(writes=True) as sql:
        from_store = os.path.relpath(root, database.path.parent.resolve())
        sql.execute("DELETE FROM root")
        sql.execute("INSERT INTO root VALUES (?, ?)", (os.fsencode(from_store), os.fsencode(root)))
        sql.execute("DELETE FROM folders")
        sql.executemany("INSERT INTO folders VALUES (?)", [(os.fsencode(relative_folder(f)),) for f in folders])

        sql.executemany(
            "UPDATE photos SET path = ?, missing = 1 WHERE id = ?",
            [(stored(photo.path), photo.id) for photo in seen.gone],
        )
        sql.executemany(
            "UPDATE photos SET path = ?, bytes = ?, stamp = ?, missing = 0 WHERE id = ?",
            [(stored(file.path), file.bytes, file.stamp, photo_id) for photo_id, file in seen.found.items()],
        )
        sql.executemany(
            "INSERT INTO photos (path, bytes, stamp) VALUES (?, ?, ?)",
            [(stored(file.path), file.bytes, file.stamp) for file in added],
        )


def read_contents(files: Collection[File]) -> None:
    """Has each file's hashes ready for `record_contents`, so that no transaction waits for them."""
    for _ in parallel_map(lambda file: (file.digest, file.pixels), files):
        pass


def record_contents(sql: sqlite3.Connection, files: Mapping[int, File]) -> None:
    """From now on these photos go by their content."""
    rows = [(file.digest, file.pixels, photo_id) for photo_id, file in files.items()]
    sql.executemany("UPDATE photos SET digest = ?, pixels = ? WHERE id = ?", rows)


def _absolute(root: str, path: bytes) -> str:
    return os.path.normpath(Path(root, os.fsdecode(path)))
