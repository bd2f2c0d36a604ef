"""Saves the few files that a command ends with, without replacing anyone's work. `ledger` keeps the record."""

import contextlib
import json
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oicr_jax.base import files, ledger, limits
from oicr_jax.base.errors import InputError


@dataclass(frozen=True)
class Output:
    """Files that go in one folder."""

    kind: str  # names the record. Outputs that are saved together differ in it
    flag: str  # the one that chooses another place
    folder: Path
    contents: Mapping[Path, Callable[[], bytes]]
    # For a file with no record: whether its bytes say nothing that the new ones do not, so that it can go.
    is_outdone: Callable[[bytes, bytes], bool] = operator.eq


def json_file(path: Path, value: Any) -> Output:
    """The file of a `--json` flag. A link is followed, and stays a link."""
    if path.is_symlink() and not _is_stream(path):
        path = path.resolve()
    return Output("json", "--json", path.parent, {path: lambda: b"".join(files.json_chunks(value))}, _json_is_outdone)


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
    for path, content in output.contents.items():
        if record.may_write(path):
            continue

        if record.lists(path):
            cause = "it has been edited since oicr wrote it"
        elif _is_small_file(path) and output.is_outdone(old := path.read_bytes(), content()):
            record.adopt(path, ledger.sha256_of(old))
            continue
        else:
            cause = "oicr has no record of writing it"
        raise InputError(f"{path}: not replaced, as {cause}. Move or delete it, or choose another {output.flag}.")


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout."""
    return path.is_char_device() or path.is_fifo()


def _is_small_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and path.stat().st_size <= limits.JSON_BYTES


def _json_is_outdone(old: bytes, new: bytes) -> bool:
    """True of the empty file that `mktemp` makes, and of the same figures from a release that had fewer keys."""
    if not old:
        return True

    try:
        before = json.loads(old)
    except (ValueError, RecursionError):
        return False
    if not before or not isinstance(before, dict):
        return False

    is_our_layout = old == b"".join(files.json_chunks(before))
    return is_our_layout and before.items() <= json.loads(new).items()
