"""Brings a folder of photos, the tags of `--data` and the names of `--classes` into the store, at each start."""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data.readers import choose_split, open_data
from oicr_jax.data.readers.review_store import FORMAT, photos_in, real_paths
from oicr_jax.data.readers.source import Options
from oicr_jax.data.review_store import classes, kept_out, locating
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.identity import Known
from oicr_jax.review.queues import shuffled


class TaggedPhoto(NamedTuple):
    path: str
    tags: list[str]
    held_out: bool  # it is not in the training split


class Sources(NamedTuple):
    """Paths are absolute, with no link among their folders."""

    folders: Sequence[str] = ()
    classes: Sequence[str] = ()
    tagged: Sequence[TaggedPhoto] = ()
    data_classes: Sequence[str] = ()


def read_sources(folder: Path | None, data: str | None, options: Options, class_names: Sequence[str]) -> Sources:
    """Goes by names alone. No photo is opened, so a large folder is ready at once."""
    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Name a folder of photos, or pass a file of tags to --data.")
    folders = [os.path.realpath(folder)] if folder else []
    if folder and not photos_in(folders):
        raise InputError(f"{folder}: no photos there. Check the path.")
    if not data:
        return Sources(folders, class_names)

    tagged, data_classes = _read_tags(data, options)
    return Sources(folders or _folders_of(tagged, data), class_names, tagged, data_classes)


def belong_in(database: Database, sources: Sources) -> bool:
    """Whether the store is the review of these photos: they are in its folders, or have moved from there."""
    known = locating.known_photos(database)
    if not known:
        return True

    own = [*map(Path, locating.folders_of(database))]
    given = [*map(Path, sources.folders)]
    if any(a.is_relative_to(b) or b.is_relative_to(a) for a in own for b in given):
        return True
    gone = [photo for photo in known if not Path(photo.path).exists()]
    return bool(gone and locating.survey(gone, photos_in(sources.folders, database.path.parent)).found)


def take_in(database: Database, sources: Sources) -> None:
    if sources.folders and not belong_in(database, sources):
        raise InputError(
            f"{database.path.parent}: holds the review of other photos, those in {database.root()}. To add these to "
            "it, name a folder that holds both. To review them apart, choose another --workdir, or leave it out."
        )

    seen = take_in_photos(database, sources)
    if not seen.files:
        raise InputError(f"{database.path}: its photos are no longer in {database.root()}. Name their new folder.")

    photo_ids = {photo.path: photo.id for photo in locating.known_photos(database) if not photo.missing}
    with database.transaction(writes=True) as sql:
        data_ids = classes.ids_for(sql, sources.data_classes)
        class_ids = data_ids | classes.ids_for(sql, sources.classes)
        if sources.tagged:
            tagged = {photo_ids[photo.path]: photo for photo in sources.tagged if photo.path in photo_ids}
            _replace_data_tags(sql, tagged, data_ids)
        removed = {class_id for (class_id,) in sql.execute("SELECT id FROM classes WHERE removed")}

    if names := [name for name, class_id in class_ids.items() if class_id in removed]:
        console.say(f"Left out, as you removed them: {console.some(names)}. To get one back, add it in the page.")


def take_in_photos(database: Database, sources: Sources) -> locating.Survey:
    """Follows the files that have moved, adds those that are new, and hides those that are gone."""
    root = database.root()
    folders = locating.outermost(locating.folders_of(database))
    if sources.folders:
        folders = locating.outermost([*sources.folders, *filter(os.path.isdir, folders)])

    listed = [*photos_in(folders, database.path.parent), *(photo.path for photo in sources.tagged)]
    seen = locating.survey(locating.known_photos(database), listed)
    if sources.folders:
        root = Path(os.path.commonpath([*folders, *{os.path.split(path)[0] for path in listed}]))

    locating.record(database, seen, root, folders, added=seen.new)
    files = seen.unread
    locating.read_contents(files.values())
    with database.transaction(writes=True) as sql:
        locating.record_contents(sql, files)

    _report(seen, root)
    return seen


def _read_tags(data: str, options: Options) -> tuple[list[TaggedPhoto], list[str]]:
    reader = open_data(data, options=options)
    tagged: dict[str, TaggedPhoto] = {}
    names: list[str] = []
    training = choose_split(reader, "train", "train")
    for split in sorted(reader.splits(), key=lambda name: name != training):  # splits may overlap
        dataset = reader.read(split)
        if dataset.format == FORMAT:
            raise InputError(f"{data}: is a review's own store. To go on with it, pass its folder to --workdir.")
        if not dataset.annotated:
            continue
        files = [example.photo for example in dataset.examples if isinstance(example.photo, Path)]
        if len(files) < len(dataset.examples):
            raise InputError(f"{data}: its photos are not files, which the page needs. Unpack them first.")

        names += dataset.classes
        for example, path in zip(dataset.examples, real_paths(files), strict=True):
            tags = [dataset.classes[tag] for tag in example.tags]
            tagged.setdefault(path, TaggedPhoto(path, tags, held_out=split != training))
    return [*tagged.values()], [*dict.fromkeys(names)]


def _folders_of(tagged: Sequence[TaggedPhoto], data: str) -> list[str]:
    """The folder that holds all the photos of --data, unless they are scattered so widely that it holds much else."""
    folders = locating.outermost({os.path.split(photo.path)[0] for photo in tagged})
    if len(folders) < 2:
        return folders

    common = Path(os.path.commonpath(folders))
    labels = Path(data).expanduser().resolve()
    labels_folder = labels.parent if labels.is_file() else labels
    is_too_wide = common in labels_folder.parents or Path.home().resolve().is_relative_to(common)
    return folders if is_too_wide else [str(common)]


def _report(seen: locating.Survey, root: Path) -> None:
    def names(photos: Sequence[Known]) -> str:
        return console.some([os.path.relpath(photo.path, root) for photo in photos])

    if seen.known and seen.new:
        console.say(f"New photos: {len(seen.new):,}.")
    if moved := [photo for photo in seen.moved if photo.is_answered]:
        console.say(f"Renamed or moved, and your answers have followed them: {names(moved)}")
    if gone := [photo for photo in seen.gone if photo.is_answered and not photo.missing]:
        console.warn(f"gone, or now another picture, so your answers wait until they are back: {names(gone)}")

    unproven = [photo for photo in seen.known if photo.is_answered and not photo.digest and photo.id in seen.found]
    if changed := [photo for photo in unproven if photo.bytes != seen.found[photo.id].bytes]:
        console.warn(f"changed since you judged them, so see that their tags and boxes still fit: {names(changed)}")


def _replace_data_tags(
    sql: sqlite3.Connection, tagged: Mapping[int, TaggedPhoto], class_ids: Mapping[str, int]
) -> None:
    sql.execute("DELETE FROM data_tags")
    sql.execute("UPDATE classes SET in_data = 0")
    sql.execute("UPDATE photos SET in_data = 0")
    sql.executemany("UPDATE classes SET in_data = 1 WHERE id = ?", [(class_id,) for class_id in class_ids.values()])

    shown = {photo_id: [class_ids[tag] for tag in photo.tags] for photo_id, photo in tagged.items()}
    for photo_id, photo in tagged.items():
        sql.execute("UPDATE photos SET in_data = 1, held_out = held_out OR ? WHERE id = ?", (photo.held_out, photo_id))
        sql.executemany("INSERT OR IGNORE INTO data_tags VALUES (?, ?)", [(photo_id, c) for c in shown[photo_id]])

    if any(photo.held_out for photo in tagged.values()):  # the data has its own test split
        sql.execute("UPDATE photos SET stratum = ? WHERE in_data AND stratum IS NULL", (kept_out.NO_TURN,))
    photo_ids = np.array([*tagged], int)
    kept_out.take_turns(sql, [(photo_id, shown[photo_id]) for photo_id in photo_ids[shuffled(photo_ids)].tolist()])
