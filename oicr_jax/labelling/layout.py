"""Where each file of a job goes in `--out`."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base import files, ledger
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling.exports import ALL_FORMATS

CROPS = "crops"


@dataclasses.dataclass(frozen=True)
class Layout:
    folder: Path
    formats: tuple[str, ...] = ()
    has_pictures: bool = True
    has_crops: bool = False

    @property
    def detections(self) -> Path:
        return self.folder / "detections.json"

    @property
    def state(self) -> Path:
        return self.folder / ledger.STATE_FOLDER

    @property
    def journal(self) -> Path:
        return self.state / "journal.jsonl"

    @property
    def subfolders(self) -> tuple[str, ...]:
        return (*self.formats, CROPS) if self.has_crops else self.formats

    def picture(self, stem: str) -> Path:
        return self.folder / f"{stem}.jpg"

    def copy(self, name: str, stem: str) -> Path:
        """The photo in the export of that format."""
        return self.folder / name / ALL_FORMATS[name].image.format(stem)

    def copies(self, stem: str) -> list[Path]:
        return [self.copy(name, stem) for name in self.formats if ALL_FORMATS[name].image]

    def crops(self, stem: str, found: Detections) -> list[Path]:
        """One for each box, numbered from 1 in the order of detections.json."""
        names = found.names if self.has_crops else []
        return [self.folder / CROPS / files.safe_name(name) / f"{stem}_{i}.jpg" for i, name in enumerate(names, 1)]

    def images(self, stem: str) -> list[Path]:
        """Those of a photo's images whose names are known before its boxes are."""
        return [self.picture(stem), *self.copies(stem)] if self.has_pictures else self.copies(stem)

    def texts(self, stems: list[str]) -> Iterator[Path]:
        """The files that are written from the journal at the end of every run."""
        yield self.detections
        for name in self.formats:
            format_ = ALL_FORMATS[name]
            yield from (self.folder / name / index for index in format_.indexes)
            if format_.label:
                yield from (self.folder / name / format_.label.format(stem) for stem in stems)

    def place(self, path: Path) -> tuple[str, str | None]:
        """The subfolder that a file is in, or "", and the stem of the one photo that it belongs to, or None."""
        subfolder, *rest = path.relative_to(self.folder).parts
        if not rest:
            return "", path.stem if path.suffix == ".jpg" else None
        if subfolder == CROPS:
            return subfolder, path.stem.rpartition("_")[0]

        is_index = subfolder not in ALL_FORMATS or "/".join(rest) in ALL_FORMATS[subfolder].indexes
        return subfolder, None if is_index else path.stem
