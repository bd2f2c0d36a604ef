"""Saves the few files that a command ends with, without replacing anyone's work. `ledger` keeps the record."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oicr_jax.base import files, ledger
from oicr_jax.base.errors import InputError


@dataclass(frozen=True)
class Output:
    """Files that go in one folder."""

    kind: str  # names the record. Outputs that are saved together differ in it
    flag: str  # the one that chooses another place
    folder: Path
    contents: Mapping[Path, Callable[[], bytes]]


def json_file(path: Path, value: Any) -> Output:
    """The file of a `--json` flag. A link is followed, and stays a link."""
    if path.is_symlink() and not _is_stream(path):
        path = path.resolve()
    return Output("json", "--json", path.parent, {path: lambda: b"".join(files.json_chunks(value))})


def save(outputs: Sequence[Output]) -> None:
    """Writes them all, or refuses before it has changed a file."""
    streams = [output for output in outputs if all(map(_is_stream, output.contents))]
    stored = [output for output in outputs if output not in streams]

    with contextlib.ExitStack() as stack:
        records = [stack.enter_context(ledger.opened(output.folder, output.kind, output.flag)) for output in stored]
        for output, record in zip(stored, records, strict=True):
            _check(output, record)
        for output, record in zip(stored, records, strict=True):
            for path, content in output.contents.items():
                record.write(path, content())

    for output in streams:
        for path, content in output.contents.items():
            path.write_bytes(content())


def _check(output: Output, record: ledger.Ledger) -> None:
    for path in output.contents:
        if record.may_write(path):
            continue

        if record.lists(path):
            cause = "it has been edited since oicr wrote it"
        elif _is_empty(path):
            record.adopt(path, ledger.sha256_of(b""))
            continue
        else:
            cause = "oicr has no record of writing it"
        raise InputError(f"{path}: not replaced, as {cause}. Move or delete it, or choose another {output.flag}.")


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout."""
    return path.is_char_device() or path.is_fifo()


def _is_empty(path: Path) -> bool:
    """As `mktemp` leaves it."""
    return path.is_file() and not path.is_symlink() and path.stat().st_size == 0
