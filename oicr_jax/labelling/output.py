"""The folder that `predict` writes: what must stay as it is, and removing what is out of date.

Nothing is changed before `Output.check` has passed, and only files that the ledger knows are replaced or removed.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import filelock

from oicr_jax.base import console, files, ledger, limits
from oicr_jax.base.cache import digest
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.ledger import Ledger
from oicr_jax.data import photos
from oicr_jax.labelling.corrections import Corrections, files_in
from oicr_jax.labelling.exports import ALL_FORMATS, FORMATS, detections
from oicr_jax.labelling.inputs import Inputs, Item
from oicr_jax.labelling.journal import Journal
from oicr_jax.labelling.layout import CROPS, Layout

COMMAND = "predict"  # the name of its ledger
FORMAT_VERSION = 1  # of the plan and the journal
_DRAFTS = f".{'[0-9a-f]' * 32}.partial*"


class Plan(NamedTuple):
    """What the folder's files were made from."""

    job: str = ""
    inputs: str = ""
    formats: Sequence[str] = ()  # the exports whose files agree with the journal


@contextlib.contextmanager
def locked(layout: Layout) -> Iterator[Ledger]:
    """A job may take days, so a second one is refused rather than kept waiting."""
    lock = filelock.FileLock(layout.state / "lock", blocking=False)
    with files.writing(layout.folder):
        layout.state.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{layout.folder}: another process writes here. Stop it, or choose another --out."
            ) from None

    try:
        with contextlib.closing(Ledger(layout.folder, COMMAND)) as written:
            yield written
    finally:
        lock.release()
        ledger.tidy(layout.state, lock)


def read_plan(layout: Layout) -> Plan:
    path = layout.state / "plan.json"
    if not path.exists():
        return Plan()
    with reading(path, "the plan of an earlier run", "Delete that file, or choose another --out."):
        stored = files.read_json(path, limits.JSON_BYTES)
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"format version {version} is newer than this release reads ({FORMAT_VERSION})")
        return Plan(stored["job"], stored["inputs"], [name for name in ALL_FORMATS if name in stored["formats"]])


def is_written(path: Path, written: Ledger) -> bool:
    """A power cut can leave a file empty. One that has been edited since counts as written, and is left alone."""
    with contextlib.suppress(OSError):
        return path.stat().st_size > 0 and written.lists(path)
    return False


class Output:
    def __init__(self, layout: Layout, written: Ledger, inputs: Inputs, journal: Journal) -> None:
        self._layout = layout
        self._written = written
        self._inputs = inputs
        self._journal = journal
        self._corrections = Corrections(written)

        self._earlier = read_plan(layout)
        self._inputs_digest = digest(journal.classes, inputs.items)
        self._is_same_job = (self._earlier.job, self._earlier.inputs) == (journal.job, self._inputs_digest)
        self._done = {item.stem for index, item in enumerate(inputs.items) if journal.has(index)}
        self._used = {layout.place(path)[0] for path in written.paths()}  # the subfolders that hold files of ours

    @property
    def has_earlier_files(self) -> bool:
        return bool(self._used)

    def check(self, copy_of: Callable[[Item], bytes]) -> None:
        """Refuses a job that would cost someone's work. `copy_of` gives a photo as an export would hold it."""
        self._check_spares_photos()
        for name in self._layout.subfolders:
            self._check_subfolder(name)
        self._written.check(self._paths_to_write())
        for name in self._layout.formats:
            self._check_corrected_photos_stay(name, copy_of)

    def begin(self) -> None:
        """Leaves only what belongs to this job, and what a person's work needs. Killed halfway, it can be run again."""
        if self._earlier.job not in ("", self._journal.job):
            console.say(f"Replacing the output of another model, threshold or release in {self._layout.folder}.")
        self._written.save()
        self._journal.start()
        self._written.write(self._layout.detections, detections.content([], self._journal.classes, [], finished=False))

        kept = self._remove_outdated()
        for name, correction in kept.items():
            console.say(f"Kept the earlier files in {self._layout.folder / name}, as {correction} may need them.")

        formats = {*self._layout.formats, *(self._earlier.formats if self._is_same_job else ())}
        plan = Plan(self._journal.job, self._inputs_digest, sorted(formats))
        files.write_json(self._layout.state / "plan.json", {"format_version": FORMAT_VERSION, **plan._asdict()})

    def finish(self) -> None:
        self._written.save()
        if count := self._written.removed:
            noun = "file" if count == 1 else "files"
            console.say(f"Removed {count} {noun} that an earlier run had written in {self._layout.folder}.")

    def _check_spares_photos(self) -> None:
        folder = self._layout.folder
        paths = [Path(file) for file in {item.file for item in self._inputs.items}]
        parents = {path.parent for path in paths} | {path.resolve().parent for path in paths if path.is_symlink()}
        ours = [(folder / name).resolve() for name in {*self._layout.subfolders, *self._used} if name]
        holds_inputs = any(
            parent == folder.resolve() or any(map(parent.is_relative_to, ours)) for parent in map(Path.resolve, parents)
        )

        is_new = not self._used and not self._layout.detections.exists()
        if holds_inputs or (is_new and any(map(photos.is_photo, folder.glob("*")))):
            raise InputError(f"{folder}: holds photos, which the pictures could overwrite. Choose another --out.")

    def _check_subfolder(self, name: str) -> None:
        """Even with no name in common, two datasets in one folder would spoil each other."""
        folder = self._layout.folder / name
        is_a_file = os.path.lexists(folder) and not folder.is_dir()
        if is_a_file or (name not in self._used and any(files_in(folder))):
            raise InputError(
                f"{folder}: is not on record as written by `oicr predict`, and could be overwritten. "
                "Move it elsewhere, or choose another --out."
            )

    def _paths_to_write(self) -> Iterator[Path]:
        layout = self._layout
        stems = [item.stem for item in self._inputs.items]
        yield from layout.texts(stems)
        if layout.has_pictures:
            yield from (layout.folder / video.drawn for video in self._inputs.videos)

        for path in (path for stem in stems for path in layout.images(stem)):
            if self._is_outdated(path) or not is_written(path, self._written):
                yield path

        if layout.has_crops:
            for prediction in self._journal:
                yield from (p for p in layout.crops(prediction.stem, prediction.found) if not self._written.lists(p))
            # Which crops a photo will have is not known before it is labelled.
            undone = {*stems} - self._done
            yield from (path for path in files_in(layout.folder / CROPS) if layout.place(path)[1] in undone)

    def _check_corrected_photos_stay(self, name: str, copy_of: Callable[[Item], bytes]) -> None:
        """Corrections name their photos, so no other photo may take one of those names."""
        for item in self._inputs.items if name in FORMATS else ():
            path = self._layout.copy(name, item.stem)
            if not (is_written(path, self._written) and self._is_outdated(path)):
                continue
            if not (correction := self._corrections.that_need(name)):
                return

            try:
                is_changed = copy_of(item) != path.read_bytes()
            except InputError:  # it will be skipped, and its copy stays
                continue
            if is_changed:
                raise InputError(
                    f"{path}: would be overwritten with another photo, and {correction} may need it. "
                    f"Move that file and {self._layout.folder / name} elsewhere, or choose another --out."
                )

    def _is_outdated(self, path: Path) -> bool:
        subfolder, stem = self._layout.place(path)
        if subfolder in ALL_FORMATS and subfolder not in self._earlier.formats:
            return True

        is_left_out = subfolder in ALL_FORMATS and subfolder not in self._layout.formats
        if stem is None or is_left_out:  # it is about the job as a whole
            return not self._is_same_job and path != self._layout.detections
        return stem not in self._done

    def _remove_outdated(self) -> dict[str, Path]:
        """Gives the exports that were kept as they were, in whole or in part, each with the file that may need it."""
        stems = {item.stem for item in self._inputs.items}
        folders = {self._layout.folder, self._layout.state}
        kept = {}
        for path in self._written.paths():
            folders.add(path.parent)
            if not self._is_outdated(path):
                continue

            subfolder, stem = self._layout.place(path)
            correction = self._corrections.that_need(subfolder) if subfolder in ALL_FORMATS else None
            is_asked_for = subfolder in self._layout.formats
            is_old_picture = not subfolder and stem not in stems

            if correction is None:
                if not (is_old_picture and stem in self._corrections.stems_with_labels):
                    self._written.remove(path)
            elif is_asked_for and stem is None:  # an index, which is written again at the end
                self._written.remove(path)
            elif not is_asked_for or stem not in stems:
                kept[subfolder] = correction

        self._sweep(folders)
        return kept

    def _sweep(self, folders: set[Path]) -> None:
        """Removes what a killed process was writing, and those of our folders that are now empty."""
        root = self._layout.folder
        folders |= {path.parent for path in (*self._layout.texts(["a"]), *self._layout.copies("a"))}
        folders |= {*root.glob(f"{CROPS}/*/")} if self._layout.has_crops else set()
        for folder in folders:
            for draft in [*folder.glob(_DRAFTS)]:
                draft.unlink(missing_ok=True)

        inner = {parent for folder in folders for parent in (folder, *folder.parents) if root in parent.parents}
        for folder in sorted(inner, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()
