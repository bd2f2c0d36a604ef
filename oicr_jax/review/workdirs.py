"""Finds, locks and opens the folder in which a review is kept."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from oicr_jax.base import console, files
from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store.database import FILE_NAME, Database
from oicr_jax.data.review_store.labels import NO_VERDICT
from oicr_jax.review import sources
from oicr_jax.review.detectors import Training
from oicr_jax.review.session import Session

_RUNS = Path("runs")


def default_for(given: sources.Sources, source: Path | str) -> Path:
    """The review that these photos already have, however they were named then. Otherwise one named after `source`."""
    path = Path(source).expanduser().resolve()
    usual = _RUNS / f"review-{files.safe_name(path.stem if path.is_file() else path.name)}"
    if (usual / FILE_NAME).exists() and _is_review_of(usual / FILE_NAME, given):
        return usual

    for store in sorted(_RUNS.glob(f"review-*/{FILE_NAME}"), key=os.path.getmtime, reverse=True):
        with contextlib.suppress(InputError):  # a fault in another review must not hold up this one
            if _is_review_of(store, given):
                return store.parent

    numbered = (usual.with_name(f"{usual.name}-{number}") for number in itertools.count(2))
    return next(workdir for workdir in itertools.chain([usual], numbered) if not (workdir / FILE_NAME).exists())


@contextlib.contextmanager
def opened(workdir: Path, given: sources.Sources, checkpoints: Sequence[str], training: Training) -> Iterator[Session]:
    """The review in `workdir`, which is begun if there is none."""
    path = workdir / FILE_NAME
    is_new = not path.exists()
    if is_new and not given.folders:
        raise InputError(f"{workdir}: holds no review yet. To begin one, name a folder of photos, or pass --data.")

    with _locked(workdir), contextlib.closing(Database(path, writable=True)) as database:
        sources.take_in(database, given)
        with contextlib.closing(Session(database, training, checkpoints)) as session:
            _introduce(session, is_new)
            session.update_guesser()
            yield session


def _is_review_of(store: Path, given: sources.Sources) -> bool:
    if not store.stat().st_size:  # its first start was cut short
        return False
    with contextlib.closing(Database(store)) as database:
        return sources.belong_in(database, given)


def _introduce(session: Session, is_new: bool) -> None:
    labels = session.labels
    photos = f"{len(labels.paths):,} photos"
    if is_new:
        console.say(f"Beginning a new review of {photos}.")
    else:
        answers = (labels.verdict_rounds != NO_VERDICT).sum()
        console.say(
            f"Resuming the review of {photos}: {answers:,} answers, and {labels.checked.sum():,} checked photos."
        )
    console.say(f"The guesses come from {session.detectors.in_use.title}. You can choose another detector in Learn.")


def _locked(workdir: Path) -> contextlib.AbstractContextManager[object]:
    with files.writing(workdir):
        workdir.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            return filelock.FileLock(workdir / ".review.lock", blocking=False).acquire()
        except filelock.Timeout:
            raise InputError(
                f"{workdir}: another `oicr review` has it open. Use the link that that one printed, or stop it."
            ) from None
