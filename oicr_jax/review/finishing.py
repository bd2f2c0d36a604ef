"""Finish: `oicr predict` writes the dataset, and `oicr export` the detector."""

from typing import NamedTuple

from oicr_jax.base import files
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.review.jobs import Job, shown
from oicr_jax.review.session import Session

FORMATS = ("yolo", "coco", "voc", "label-studio")


class Step(NamedTuple):
    title: str
    arguments: list[str]
    folder: str  # what it writes


def obstacle(session: Session) -> str:
    """Why nothing can be exported yet, or ""."""
    if not session.rounds:
        return "There is no trained detector yet. Learn once, and come back."

    trained = session.rounds[-1].class_ids
    if trained is None:
        return "The detector has not loaded yet."

    labels = session.labels
    current = dict(zip(map(fold, labels.names), labels.class_ids.tolist(), strict=True))
    if current != {fold(name): class_id for name, class_id in trained.items()}:
        return "The detector was trained on other classes than these. Learn again, and come back."
    return ""


def steps(session: Session, format_: str, name: str) -> list[Step]:
    if format_ not in FORMATS:
        raise InputError(f'There is no format "{format_}". Choose one of: {", ".join(FORMATS)}.')
    if name != files.safe_name(name) or fold(name).startswith("round-"):
        raise InputError('Name the folder with letters, digits, spaces and hyphens, and do not begin with "round-".')

    store = str(session.database.path)
    checkpoint = session.model().checkpoint
    dataset = session.workdir / name / "dataset"
    detector = session.workdir / name / "detector"

    predict = ["predict", "--ckpt", checkpoint, "--tags", store]
    if session.labels.checked.any():
        predict += ["--boxes", store]
    predict += ["--format", format_, "--out", str(dataset)]
    return [
        Step("Writing the dataset", predict, str(dataset / format_)),
        Step("Writing the detector", ["export", "--ckpt", checkpoint, "--out", str(detector)], str(detector)),
    ]


def start(session: Session, format_: str, name: str) -> None:
    if reason := obstacle(session):
        raise InputError(reason)
    dataset, detector = steps(session, format_, name)

    def export(job: Job) -> None:
        session.exported = None
        for step in (dataset, detector):
            job.run_command(step.title, step.arguments)
        use = shown(["predict", "--ckpt", detector.folder, "NEW_PHOTOS", "--out", "found"])
        session.exported = {"dataset": dataset.folder, "detector": detector.folder, "use": use}

    session.start_job("export", export)
