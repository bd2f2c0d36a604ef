"""Learn: `oicr train` on a copy of the store. The new detector is put in use if it measures as well as the old."""

import contextlib
import itertools
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.data.review_store.database import Database
from oicr_jax.data.review_store.labels import PRESENT, Labels, read_labels
from oicr_jax.review import measuring
from oicr_jax.review.detectors import Round
from oicr_jax.review.guesser import Finder
from oicr_jax.review.guesses import Guess
from oicr_jax.review.jobs import Job, shown
from oicr_jax.review.session import Session

_NOTHING_FOUND = Guess("", 1, boxes=np.zeros((0, 6)), unknown=np.zeros((0, 6)))


def obstacle(labels: Labels) -> str:
    """Why there is nothing to learn from yet, or ""."""
    if (labels.tags[~labels.held_out] == PRESENT).any():
        return ""
    return "There is nothing to learn from yet. Confirm some photos of each class in Tag."


def taught_digest(labels: Labels) -> str:
    """Changes when there is something new to learn from."""
    taught = labels.judged & ~labels.held_out
    is_taught_box = (taught & labels.checked)[labels.box_rows]
    arrays = [labels.photo_ids[taught], labels.tags[taught], labels.checked[taught]]
    arrays += [labels.box_columns[is_taught_box], labels.box_corners[is_taught_box]]
    return arrays_digest({str(i): np.asarray(array) for i, array in enumerate(arrays)})


def start(session: Session) -> None:
    session.follow_files()
    if reason := obstacle(session.labels):
        raise InputError(reason)
    session.start_job("learn", lambda job: _learn(session, job))


def _learn(session: Session, job: Job) -> None:
    labels, learnt = _train(session, job)
    rival = session.detectors.in_use
    by, rows = measuring.basis(labels)
    if by is None:
        session.detectors.save(learnt._replace(measured={"by": None, "photos": len(rows), "against": rival.number}))
        return

    session.detectors.save(learnt)  # so a round that is cancelled from here on can still be chosen
    photo_ids = labels.photo_ids[rows].tolist()
    after = _guesses(session, job, learnt, photo_ids)
    before = None
    with contextlib.suppress(InputError):
        before = _guesses(session, job, rival, photo_ids)

    measured = measuring.compare(labels, before, after) | {"against": rival.number}
    job.stop_if_cancelled()
    session.detectors.save(learnt._replace(measured=measured))

    is_left_to_us = session.detectors.in_use.number == rival.number  # the person may have chosen one meanwhile
    is_fair = before is not None or session.guesser.status()["error"]
    if is_left_to_us and is_fair and measuring.is_as_good(measured):
        session.choose_detector(learnt.number)


def _train(session: Session, job: Job) -> tuple[Labels, Round]:
    started = time.monotonic()
    number, run, copy = _free_places(session)
    try:
        session.database.copy_to(copy)  # so the person can go on editing, and the round can be repeated
        with contextlib.closing(Database(copy)) as database:
            labels = read_labels(database)

        taught = labels.judged & ~labels.held_out
        boxed = taught & labels.checked
        arguments = _train_arguments(session, copy, run, has_boxes=bool(boxed.any()))
        warnings = job.run_command("Preparing to train", arguments)
    except BaseException:
        shutil.rmtree(run, ignore_errors=True)
        copy.unlink(missing_ok=True)
        raise

    return labels, Round(
        number=number,
        checkpoint=run.name,
        class_ids=dict(zip(labels.names, labels.class_ids.tolist(), strict=True)),
        labels=digest(labels.names, taught_digest(labels)),
        tagged_photos=int(taught.sum()),
        boxed_photos=int(boxed.sum()),
        seconds=round(time.monotonic() - started),
        command=shown(arguments),
        warnings=warnings,
    )


def _free_places(session: Session) -> tuple[int, Path, Path]:
    """The round's number, its workdir and its copy of the store. Neither exists yet, so both are ours to remove."""
    for number in itertools.count(session.detectors.rounds[-1].number + 1):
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


def _guesses(session: Session, job: Job, round_: Round, photo_ids: Sequence[int]) -> list[Guess]:
    """A round's, for each photo. It finds nothing in one that it cannot read."""
    assignment = session.detectors.assignment(round_)
    if assignment is None:
        raise InputError("Every class has been removed.")
    shown_now = {photo_id: session.guesses.by_photo.get(photo_id) for photo_id in photo_ids}
    guesses = {photo_id: guess for photo_id, guess in shown_now.items() if guess and guess.detector == assignment.key}

    title = f"Measuring {round_.title}"
    if left := [photo_id for photo_id in photo_ids if photo_id not in guesses]:
        job.report(title)
        finder = Finder(assignment)
        with contextlib.closing(finder.process), job.waiting_for(finder.process.kill):
            finder.load()
            for photo_id in left:
                job.report(title, len(guesses), len(photo_ids))
                file = session.file(photo_id)
                guesses[photo_id] = (finder.guess(file) if file else None) or _NOTHING_FOUND
    return [guesses[photo_id] for photo_id in photo_ids]
