"""Brings a folder of photos, the tags of `--data` and the names of `--classes` into the store, at each start."""

import functools
import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.data.photos import is_photo
from oicr_jax.data.readers import choose_split, open_data
from oicr_jax.data.readers.review_store import ReviewStore
from oicr_jax.data.readers.source import Options, Source
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.edits import insert_class


class TaggedPhoto(NamedTuple):
    tags: list[str]
    held_out: bool  # it is not in the training split


class Sources(NamedTuple):
    """Photos are named by absolute paths, with no link among their folders."""

    photos: list[str]
    classes: list[str]
    tagged: dict[str, TaggedPhoto]
    data_classes: list[str]


def read_sources(folder: Path | None, data: str | None, options: Options, classes: list[str], workdir: Path) -> Sources:
    """Goes by names alone. No photo is opened, so a large folder is ready at once."""
    real_folder = functools.cache(os.path.realpath)
    own_files = os.path.realpath(workdir) + os.sep

    def located(photo: object) -> str:
        parent, name = os.path.split(str(photo))
        return f"{real_folder(parent)}{os.sep}{name}"

    photos = []
    if folder is not None:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Name a folder of photos, or pass a file of tags to --data.")
        photos = [located(path) for path in Source(folder, options).files if is_photo(path)]
        photos = [photo for photo in photos if not photo.startswith(own_files)]
        if not photos:
            raise InputError(f"{folder}: no photos there. Check the path, and that --workdir is another folder.")

    tagged: dict[str, TaggedPhoto] = {}
    data_classes: list[str] = []
    if data:
        reader = open_data(data, options=options)
        if isinstance(reader, ReviewStore):
            raise InputError(f"{data}: is a review's own store. To go on with it, pass its folder to --workdir.")

        training = choose_split(reader, "train", "train")
        for split in sorted(reader.splits(), key=lambda name: name != training):  # splits may overlap
            dataset = reader.read(split)
            if not dataset.annotated:
                continue
            data_classes += dataset.classes
            for example in dataset.examples:
                if not isinstance(example.photo, Path):
                    raise InputError(f"{data}: its photos are not files, which the page needs. Unpack them first.")
                tags = [dataset.classes[tag] for tag in example.tags]
                tagged.setdefault(located(example.photo), TaggedPhoto(tags, held_out=split != training))

    return Sources([*dict.fromkeys([*photos, *tagged])], classes, tagged, [*dict.fromkeys(data_classes)])


def take_in(database: Database, sources: Sources) -> None:
    """Adds what is new, and hides the photos whose files are gone. What a person has said is never touched."""
    root = _root_for(database, sources.photos)
    relative_folder = functools.cache(lambda folder: Path(os.path.relpath(folder, root)).as_posix())

    def stored_path(photo: str) -> bytes:
        parent, name = os.path.split(photo)
        return os.fsencode(f"{relative_folder(parent)}/{name}".removeprefix("./"))

    listed = [*map(stored_path, sources.photos)]
    with database.transaction(writes=True) as sql:
        known = {path for (path,) in sql.execute("SELECT path FROM photos")}
        if known and listed and known.isdisjoint(listed):
            raise InputError(
                f"{database.path.parent}: holds the review of other photos, those in {root}. Choose another --workdir."
            )

        relative_root = os.path.relpath(root, database.path.parent.resolve())
        sql.execute("DELETE FROM root")
        sql.execute("INSERT INTO root VALUES (?, ?)", (os.fsencode(relative_root), os.fsencode(root)))

        sql.executemany("INSERT OR IGNORE INTO photos (path) VALUES (?)", [(path,) for path in listed])
        _look_at_files(sql, root)

        class_ids = ids_for(sql, [*sources.data_classes, *sources.classes])
        if sources.tagged:
            tagged = {stored_path(photo): about for photo, about in sources.tagged.items()}
            _replace_data_tags(sql, tagged, {name: class_ids[name] for name in sources.data_classes})


def ids_for(sql: sqlite3.Connection, names: Sequence[str]) -> dict[str, int]:
    """The class that each name means, which is added if it is new. A renamed class answers to its first name."""
    known = known_classes(sql)
    for name in names:
        if fold(name) not in known:
            known[fold(name)] = insert_class(sql, name)
    return {name: known[fold(name)] for name in names}


def known_classes(sql: sqlite3.Connection) -> dict[str, int]:
    """Ids by folded name."""
    classes = sql.execute("SELECT id, name, first_name FROM classes ORDER BY id DESC").fetchall()
    by_name = {fold(name): class_id for class_id, name, _ in classes}
    by_first_name = {fold(first_name): class_id for class_id, _, first_name in classes}
    return by_name | by_first_name


def _root_for(database: Database, photos: Sequence[str]) -> Path:
    """The stored root, unless there is none yet or the photos have moved from it."""
    stored = database.root()
    if stored is not None and (stored.is_dir() or not photos):
        return stored
    return Path(os.path.commonpath([os.path.split(photo)[0] for photo in photos]))


def _look_at_files(sql: sqlite3.Connection, root: Path) -> None:
    """Marks the photos that are gone, and names those whose file has changed under a person's work."""
    worked_on = {id_ for (id_,) in sql.execute("SELECT photo FROM verdicts UNION SELECT photo FROM boxes")}
    changed = []
    for photo_id, path, old_size in sql.execute("SELECT id, path, bytes FROM photos").fetchall():
        try:
            size = (root / os.fsdecode(path)).stat().st_size
        except OSError:
            sql.execute("UPDATE photos SET missing = 1 WHERE id = ?", (photo_id,))
            continue
        sql.execute("UPDATE photos SET missing = 0, bytes = ? WHERE id = ?", (size, photo_id))
        if size != old_size and photo_id in worked_on:
            changed.append(os.fsdecode(path))

    if changed:
        console.warn(
            f"changed since you judged them, so see that their tags and boxes still fit: {console.some(changed)}"
        )


def _replace_data_tags(sql: sqlite3.Connection, tagged: dict[bytes, TaggedPhoto], class_ids: dict[str, int]) -> None:
    sql.execute("DELETE FROM data_tags")
    sql.execute("UPDATE classes SET in_data = 0")
    sql.execute("UPDATE photos SET in_data = 0")
    sql.executemany("UPDATE classes SET in_data = 1 WHERE id = ?", [(class_id,) for class_id in class_ids.values()])

    photo_ids = dict(sql.execute("SELECT path, id FROM photos"))
    for path, (tags, held_out) in tagged.items():
        photo_id = photo_ids[path]
        sql.execute("UPDATE photos SET in_data = 1, held_out = held_out OR ? WHERE id = ?", (held_out, photo_id))
        sql.executemany("INSERT OR IGNORE INTO data_tags VALUES (?, ?)", [(photo_id, class_ids[tag]) for tag in tags])
