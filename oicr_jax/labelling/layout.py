"""Where each file of a job goes in `--out`."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from oicr_jax.base import files, ledger
from oicr_jax.labelling.exports import ALL_FORMATS

COMMAND = "predict"  # the name of its ledger
CROPS = "crops"
DRAWN_VIDEO = ".boxes.mp4"


@dataclasses.dataclass(frozen=True)
class Layout:
    folder: Path

    @property
    def detections(self) -> Path:
        return self.folder / "detections.json"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def state(self) -> Path:
        return self.folder / ledger.STATE_FOLDER

    @property
    def journal(self) -> Path:
        return self.state / "journal.jsonl"

    @property
    def plan(self) -> Path:
        return self.state / "plan.json"

    def name(self, path: Path) -> str:
        return "/".join(path.parts[len(self.folder.parts) :])

    def picture(self, stem: str) -> Path:
        return self.folder / f"{stem}.jpg"

    def copy(self, name: str, stem: str) -> Path:
        """The photo in the export of that format."""
        return self.folder / name / ALL_FORMATS[name].image.format(stem)

    def crops(self, stem: str, names: Sequence[str]) -> list[Path]:
        """One for each box, given its class, numbered from 1 in the order of detections.json."""
        return [self.folder / CROPS / files.safe_name(name) / f"{stem}_{i}.jpg" for i, name in enumerate(names, 1)]

    def texts(self, name: str, stems: Iterable[str]) -> Iterator[Path]:
        """The files of an export that are written from the journal at the end of every run."""
        format_ = ALL_FORMATS[name]
        yield from (self.folder / name / index for index in format_.indexes)
        if format_.label:
            yield from (self.folder / name / format_.label.format(stem) for stem in stems)

    def place(self, path: Path) -> tuple[str, str | None]:
        """The export or the crops that a file is in, or "", and the stem of the one photo that it is of, or None."""
        subfolder, _, inner = self.name(path).partition("/")
        if subfolder == CROPS:
            return CROPS, inner.partition("/")[2].rpartition("_")[0]
        if subfolder not in ALL_FORMATS:
            return "", self.name(path).removesuffix(".jpg") if path.suffix == ".jpg" else None

        is_index = not ALL_FORMATS[subfolder].image or inner in ALL_FORMATS[subfolder].indexes
        return subfolder, None if is_index else inner.partition("/")[2].removesuffix(path.suffix)
