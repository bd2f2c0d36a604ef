"""A Camtrap DP package as the input of `predict`. It tells each photo's camera and time."""

import datetime
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from oicr_jax.base import console, files, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold
from oicr_jax.data.readers import camtrap
from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.source import Options, Source
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.shelf import Shelf

DESCRIPTOR = "datapackage.json"
_WAY_OUT = "Correct it, or export the package again."


class Package:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._source = Source(folder, Options())
        with reading(folder / DESCRIPTOR, "a package's description", _WAY_OUT):
            self.descriptor: dict[str, Any] = files.read_json(folder / DESCRIPTOR, limits.TABLE_BYTES)
            if not all(isinstance(resource["name"], str) for resource in self.descriptor["resources"]):
                raise ValueError("a resource has no name")
            self.scientific_names = _scientific_names(self.descriptor.get("taxonomic") or ())
        self.media = self._table("media.csv", ("mediaID", "deploymentID", "filePath"), times=("timestamp",))

    @functools.cached_property
    def observations(self) -> Shelf[camtrap.Record]:
        return self._table("observations.csv", ("deploymentID",), times=("eventStart", "eventEnd"))

    def _table(self, name: str, needed: Sequence[str], times: Sequence[str]) -> Shelf[camtrap.Record]:
        """Its rows by their line, with their cells as they are."""
        path = self.folder / name
        with reading(path, "a table of Camtrap DP", _WAY_OUT):
            rows = camtrap.read_rows(self._source, path)

        for line, row in rows.items():
            with reading(f"{path}, line {line}", "a row of Camtrap DP", _WAY_OUT):
                if missing := [title for title in (*needed, *times) if not row.get(title)]:
                    raise ValueError(f"it has no {missing[0]}")
                for title in times:
                    camtrap.seconds_of(row[title])
        return Shelf((str(line), row) for line, row in rows.items())

    def describe(self, items: Shelf[Item]) -> None:
        """Gives the items that are its media their id, camera and time."""
        inside = {Path(item.path): place for place, item in items.pairs() if self.folder in Path(item.path).parents}
        finder = PhotoFinder(self.folder, [*inside])
        absent = 0
        for line, medium in self.media.pairs():
            where = f"{self.folder / 'media.csv'}, line {line}"
            is_here = any(map(finder.candidates, camtrap.names_of(medium)))
            if place := is_here and inside.get(camtrap.photo_of(finder, medium, where) or Path()):
                time = str(datetime.datetime.fromisoformat(medium["timestamp"]))
                items[place] = items[place]._replace(medium=medium["mediaID"], camera=medium["deploymentID"], time=time)
            else:
                absent += 1
        if absent:
            console.warn(f"{absent:,} of the media in {self.folder / 'media.csv'} are not in {self.folder}.")


def folder_of(argument: Path) -> Path:
    """A package may be named by its description."""
    return argument.parent if argument.name == DESCRIPTOR and argument.is_file() else argument


def among(arguments: Sequence[Path]) -> Package | None:
    folders = [path for path in arguments if (path / DESCRIPTOR).is_file() and (path / "media.csv").is_file()]
    if folders[1:]:
        raise InputError(f"{folders[1]}: is a second Camtrap DP package. Label one in each run.")
    return Package(folders[0]) if folders else None


def _scientific_names(taxa: Sequence[dict[str, Any]]) -> dict[str, str]:
    """By themselves and by their common names, folded."""
    common = [(name, taxon) for taxon in taxa for name in (taxon.get("vernacularNames") or {}).values() if name]
    own = [(taxon["scientificName"], taxon) for taxon in taxa]
    return {fold(name): taxon["scientificName"] for name, taxon in (*common, *own)}
