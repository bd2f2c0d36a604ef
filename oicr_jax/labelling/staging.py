"""Where files wait until they are whole. An export's files wait until all of them are, so a stopped run spoils none."""

import shutil
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from oicr_jax.base import files, ledger
from oicr_jax.base.cache import digest
from oicr_jax.base.ledger import Draft, Ledger
from oicr_jax.labelling.layout import Layout

Content = bytes | Iterable[bytes] | Callable[[Path], None]  # or what writes it to a file


class Staging:
    def __init__(self, layout: Layout, written: Ledger) -> None:
        self._layout = layout
        self._written = written
        self._folder = layout.state / "staged"

    def put(self, path: Path, content: Content) -> Draft:
        """It waits, also for a later run, until `Ledger.move_in` puts it at `path`."""
        if isinstance(content, bytes):
            draft = self.draft(path, ledger.digest_of(content))
            if self.has(path, draft.digest):
                return draft

        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        with files.writing(path):
            self._folder.mkdir(exist_ok=True)
            if callable(content):
                content(partial)
            else:
                with partial.open("wb") as file:
                    file.writelines([content] if isinstance(content, bytes) else content)

            draft = self.draft(path, ledger.digest_of(partial))
            partial.replace(draft.file)
        return draft

    def write(self, path: Path, content: Content) -> Draft:
        """For a file that is of use by itself."""
        draft = self.put(path, content)
        if not self._written.holds(path, draft.digest):
            self._written.move_in([draft])
        return draft

    def draft(self, path: Path, content_digest: str) -> Draft:
        return Draft(self._folder / digest(self._layout.name(path), content_digest)[:32], path, content_digest)

    def has(self, path: Path, content_digest: str) -> bool:
        """Whether that content is in its place, or waits for it. A power cut can leave a file empty."""
        waiting = self.draft(path, content_digest).file
        return self._written.holds(path, content_digest) or (waiting.is_file() and waiting.stat().st_size > 0)

    def clear(self) -> None:
        """With what a killed process was writing beside it, and the mark by which hosts find each other."""
        for partial in self._layout.state.glob(".*.partial"):
            partial.unlink()
        shutil.rmtree(self._folder, ignore_errors=True)
