"""Finds the photos and videos that the arguments reach."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import console, ledger
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.labelling import videos
from oicr_jax.labelling.layout import COMMAND, Layout
from oicr_jax.labelling.shelf import Shelf


class Source(NamedTuple):
    path: Path
    argument: Path  # the file or folder through which it was reached


def find_sources(arguments: Sequence[Path]) -> Collection[Source]:
    """Each file once, and none that an earlier run wrote, unless only such files were asked for."""
    by_real_path: Shelf[Source] = Shelf()
    for source in _reached(arguments):
        by_real_path.setdefault(str(source.path.resolve()), source)

    with _EarlierOutputs() as outputs:
        sources = Shelf((real, source) for real, source in by_real_path.pairs() if not outputs.hold(Path(real)))
        if not sources and by_real_path and all(map(outputs.surround, arguments)):
            return by_real_path.values()

    if count := len(by_real_path) - len(sources):
        console.say(f"Passed over {count} pictures, crops and copies that `oicr predict` wrote.")
    if not sources:
        raise InputError(f"{console.some([*map(str, arguments)])}: no photos or videos there. Check the path.")
    return sources.values()


def _reached(arguments: Sequence[Path]) -> Iterator[Source]:
    for argument in arguments:
        if not argument.exists():
            raise InputError(f"{argument}: no such file or folder. Check the path.")
        if not argument.is_dir():
            yield Source(argument, argument)
            continue

        for path in photos.walk_files(argument):
            if photos.is_photo(path) or videos.is_video(path):
                yield Source(path, argument)


class _EarlierOutputs(contextlib.ExitStack):
    """Any folder that has been the --out of a run, not only this one's."""

    def __init__(self) -> None:
        super().__init__()
        self._ledgers: dict[Path, list[ledger.Ledger]] = {}  # by folder: its own, and those of the folders above it

    def hold(self, real_path: Path) -> bool:
        return any(written.lists(real_path) for written in self._above(real_path.parent))

    def surround(self, path: Path) -> bool:
        return bool(self._above(path.resolve().parent))

    def _above(self, folder: Path) -> list[ledger.Ledger]:
        if folder not in self._ledgers:
            self._ledgers[folder] = [*(self._above(folder.parent) if folder.parent != folder else ())]
            with contextlib.suppress(OSError):  # another user's
                if Layout(folder).state.is_dir():
                    self._ledgers[folder].append(self.enter_context(contextlib.closing(ledger.Ledger(folder, COMMAND))))
        return self._ledgers[folder]
