"""Finds a person's work in `--out`. Labelling tools edit an export in place, or save a file that names its photos."""

import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base.ledger import Ledger
from oicr_jax.data.photos import is_hidden
from oicr_jax.labelling.exports import ALL_FORMATS, FORMATS
from oicr_jax.labelling.layout import Layout

_HEAD_BYTES = 1 << 20
_OF_TRAINERS = (".cache", ".npy")  # what Ultralytics leaves in a dataset that it has read
_COPY = re.compile(rb"(?i)images(\\*/|\\|%2F)")
_ANY_JPEG = re.compile(rb"\.jpg")
_NAMES_PHOTOS = {".json": _ANY_JPEG, ".xml": _ANY_JPEG, ".csv": _COPY, ".tsv": _COPY, ".txt": _COPY}


class Corrections:
    def __init__(self, layout: Layout, written: Ledger) -> None:
        self._layout = layout
        self._written = written
        self._found: dict[str, Path | None] = {}

    def that_need(self, name: str) -> Path | None:
        """A file that we did not write, or that was edited, and that may need the export of this format."""
        if name not in self._found:
            inside = (path for path in files_in(self._written.folder / name) if not self._written.is_ours(path))
            self._found[name] = next(inside, None) or (self._elsewhere if name in FORMATS else None)
        return self._found[name]

    def need(self, path: Path) -> bool:
        """Whether one of our files may be needed. LabelMe and labelImg save a picture's labels beside it."""
        subfolder, stem = self._layout.place(path)
        if subfolder in ALL_FORMATS:
            return self.that_need(subfolder) is not None
        return stem is not None and any(self._is_labels(path.with_suffix(suffix)) for suffix in _NAMES_PHOTOS)

    def hold_name(self, stem: str) -> bool:
        """Whether they may mean an earlier photo by this name."""
        paths = [self._layout.picture(stem), *(self._layout.copy(name, stem) for name in FORMATS)]
        return any(self._written.lists(path) and path.exists() and self.need(path) for path in paths)

    @functools.cached_property
    def _elsewhere(self) -> Path | None:
        """A file that names photos, in `--out` itself or in one of the user's folders there."""
        folder = self._written.folder
        others = [path for path in folder.glob("*/") if path.name not in ALL_FORMATS and not is_hidden(path.name)]
        for path in (path for parent in (folder, *others) for path in parent.glob("*")):
            if self._is_labels(path):
                with path.open("rb") as file:
                    if _NAMES_PHOTOS[path.suffix.lower()].search(file.read(_HEAD_BYTES)):
                        return path
        return None

    def _is_labels(self, path: Path) -> bool:
        is_text = path.suffix.lower() in _NAMES_PHOTOS and path.is_file() and os.access(path, os.R_OK)
        return is_text and not self._written.is_ours(path)


def files_in(folder: Path) -> Iterator[Path]:
    """The files and links at any depth, but for those that a system or a trainer leaves behind."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        links = [name for name in folders if Path(parent, name).is_symlink()]
        for name in (*links, *names):
            if not is_hidden(name) and not name.endswith(_OF_TRAINERS):
                yield Path(parent, name)
