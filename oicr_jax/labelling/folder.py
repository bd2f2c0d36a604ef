"""The state of `--out` that the parts of a run share."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import filelock

from oicr_jax.base import files, ledger
from oicr_jax.base.errors import InputError
from oicr_jax.base.ledger import Ledger
from oicr_jax.labelling.corrections import Corrections
from oicr_jax.labelling.exports import detections
from oicr_jax.labelling.items import Failure, path_at, relative
from oicr_jax.labelling.journal import Entry, Journal
from oicr_jax.labelling.layout import COMMAND, Layout
from oicr_jax.labelling.names import common_folder
from oicr_jax.labelling.plan import read_plan, write_plan
from oicr_jax.labelling.sources import Source
from oicr_jax.labelling.staging import Staging


class Folder:
    def __init__(self, layout: Layout, written: Ledger) -> None:
        self.layout = layout
        self.written = written
        self.plan = read_plan(layout)
        self.journal = Journal(layout)
        self.staging = Staging(layout, written)
        self.corrections = Corrections(layout, written)
        # The exports, and the crops, of which the user has kept some file.
        self.subfolders = {layout.place(path)[0] for path in written.paths() if path.exists()}
        self.root = Path(path_at(self.plan.root, layout.folder.resolve()))  # from which photos' names start
        self._has_begun = False

    def choose_root(self, sources: Iterable[Source], replaces: bool) -> None:
        """The first run decides it."""
        if replaces or not self.journal:
            self.root = common_folder([*dict.fromkeys(source.argument for source in sources)])
        elif not self.plan.root:
            self.root = common_folder([Path(entry.item.path) for entry in self.journal])

    def remember(self, event_gap: float | None, blurs: bool | None) -> None:
        """These hold for later runs too. None leaves one as it is."""
        if event_gap is not None:
            self.plan = self.plan._replace(event_gap=event_gap)
        if blurs is not None:
            self.plan = self.plan._replace(blurs=blurs)

    def add(self, entry: Entry, classes: Sequence[str]) -> None:
        """A run's first result is also its first change to what the folder says."""
        if not self._has_begun and not self.layout.detections.exists():
            self.staging.write(self.layout.detections, detections.content([], classes, [], finished=False))
        self.journal.add(entry)

        if not self._has_begun:
            self.save_plan(self.plan.failed)
        self._has_begun = True

    def save_plan(self, failed: Mapping[str, Failure]) -> None:
        write_plan(self.layout, self.plan._replace(root=relative(self.root, self.layout.folder), failed=failed))

    def has_image(self, entry: Entry, path: Path) -> bool:
        """Whether the entry's own image is at `path`, or waits to be put there."""
        name = self.layout.name(path)
        return name in entry.images and self.staging.has(path, entry.images[name])


@contextlib.contextmanager
def locked(layout: Layout) -> Iterator[Folder]:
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
            yield Folder(layout, written)
    finally:
        lock.release()
        ledger.tidy(layout.state, lock)
