"""Learn: `oicr train` on a copy of the store, and then the old and the new detector on the kept-out photos."""

import contextlib
import itertools
import shutil
import time
from pathlib import Path

import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.labels import PRESENT, Labels, read_labels
from oicr_jax.review import measuring
from oicr_jax.review.guesses import Guess
from oicr_jax.review.jobs import Job, shown
from oicr_jax.review.rounds import Round
from oicr_jax.review.session import Session, labels_digest

_SECONDS_BETWEEN_LOOKS = 0.1


def obstacle(labels: Labels) -> str:
    """Why there is nothing to learn from yet, or ""."""
    if (labels.tags[~labels.held_out] == PRESENT).any():
        return ""
    return "There is nothing to learn from yet. Confirm some photos of each class in Tag."


def start(session: Session) -> None:
    if reason := obstacle(session.labels):
        raise InputError(reason)
    session.start_job("learn", lambda job: _learn(session, job))


def _learn(session: Session, job: Job) -> None:
    started = time.monotonic()
    number, run, copy = _free_places(session)
    try:
        session.database.copy_to(copy)  # so the person can go on editing, and the round can be repeated
        with contextlib.closing(Database(copy)) as database:
            labels = read_labels(database)
        is_measured = measuring.are_enough(labels)
        before = _kept_out_guesses(session, job, labels, "Measuring the current detector") if is_measured else None

        taught = labels.judged & ~labels.held_out
        boxed = taught & labels.checked
        arguments = _train_arguments(session, copy, run, has_boxes=bool(boxed.any()))
        job.run_command("Preparing to train", arguments)
    except BaseException:
        shutil.rmtree(run, ignore_errors=True)
        copy.unlink(missing_ok=True)
        raise

    learnt = Round(
        number=number,
        checkpoint=run.name,
        class_ids=dict(zip(labels.names, labels.class_ids.tolist(), strict=True)),
        labels=labels_digest(labels),
        tagged_photos=int(taught.sum()),
        boxed_photos=int(boxed.sum()),
        seconds=round(time.monotonic() - started),
        command=shown(arguments),
        measured=None if is_measured else {"photos": len(measuring.kept_out(labels))},
    )
    session.add_round(learnt)

    if is_measured and (after := _kept_out_guesses(session, job, labels, "Measuring the new detector")):
        session.add_round(learnt._replace(measured=measuring.compare(labels, before, after)))


def _free_places(session: Session) -> tuple[int, Path, Path]:
    """The round's number, its workdir and its copy of the store. Neither exists yet, so both are ours to remove."""
    for number in itertools.count(session.round_number + 1):
        run = session.workdir / f"round-{number}"
        copy = run.with_suffix(".sqlite")
        if not run.exists() and not copy.exists():
            break
    return number, run, copy


def _train_arguments(session: Session, store: Path, run: Path, has_boxes: bool) -> list[str]:
    config, weights, describe, overrides = session.training
    arguments = ["train", "--config", config, "--data", str(store)]
    if has_boxes:
        arguments += ["--boxes", str(store)]
    if weights:
        arguments += ["--weights", weights]
    if describe:
        arguments += ["--describe", describe]
    return [*arguments, "--workdir", str(run), *overrides]


def _kept_out_guesses(session: Session, job: Job, labels: Labels, title: str) -> list[Guess] | None:
    """The current detector's, or None if it fails. It finds nothing in a photo that it cannot read."""
    photo_ids = labels.photo_ids[measuring.kept_out(labels)].tolist()
    while waiting := [*filter(session.guesser.will_guess, photo_ids)]:
        session.guesser.hurry(waiting[:2])
        job.report(title, len(photo_ids) - len(waiting), len(photo_ids))
        job.sleep(_SECONDS_BETWEEN_LOOKS)

    if session.guesser.status()["error"]:
        return None
    nothing = Guess.of("", 1, np.zeros((0, 6), np.float32))
    return [session.guesses.by_photo.get(photo_id, nothing) for photo_id in photo_ids]
