"""Finish: `oicr export` writes the detector, and `oicr predict` the dataset."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base import console, files
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold
from oicr_jax.review.detectors import NAMES_ALONE
from oicr_jax.review.guesser import NO_CLASS
from oicr_jax.review.jobs import Job, shown
from oicr_jax.review.session import Session

FORMATS = ("yolo", "coco", "voc", "label-studio", "csv")
_ANOTHER_OUT = re.compile(r"(another|an empty) --out")


class Plan(NamedTuple):
    steps: dict[str, list[str]]  # each command's arguments, by its title
    results: Path  # the --out of `oicr predict`
    detector: Path | None  # the names alone need no folder
    use: list[str]  # the command for new photos


def obstacle(session: Session) -> str:
    """Why nothing can be exported yet, or ""."""
    in_use = session.detectors.in_use
    names = session.labels.names
    if in_use is not NAMES_ALONE and in_use.class_ids is None:
        return "The detector has not loaded yet."
    if not names:
        return "There is no class yet. Add one in Tag."
    if unknown := session.detectors.unknown_to(in_use):
        return f"The detector in use does not know {console.some(unknown)}. Learn again, or choose another in Learn."
    if in_use is NAMES_ALONE and re.search("[,\N{FULLWIDTH COMMA}]", "".join(names)):
        return "With the names alone, no class may have a comma in its name. Rename it, or choose a round in Learn."
    return ""


def plan(session: Session, format_: str, name: str) -> Plan:
    if format_ not in FORMATS:
        raise InputError(f'There is no format "{format_}". Choose one of: {", ".join(FORMATS)}.')
    if name != files.safe_name(name) or fold(name).startswith(("round-", "review.", "guesses.")):
        raise InputError('Name the folder with letters, digits, spaces and hyphens, and do not begin with "round-".')

    in_use = session.detectors.in_use
    model = session.detectors.model(in_use)
    steps = {}
    if in_use is NAMES_ALONE:
        detector = None
        detecting = [f"--classes={', '.join(model.names)}"]
        detecting += [f"--describe={model.describe}"] if model.describe else []
        detecting += [f"--weights={model.weights}"] if model.weights else []
    else:
        detector = session.workdir / name / "detector"
        detecting = ["--ckpt", str(detector)]
        steps["Writing the detector"] = [
            "export",
            "--ckpt",
            model.checkpoint,
            *_renames(session),
            "--out",
            str(detector),
        ]

    store = str(session.database.path)
    results = session.workdir / name / "dataset"
    predict = ["predict", *detecting, "--tags", store]
    if session.labels.checked.any():
        predict += ["--boxes", store]
    steps["Writing the dataset"] = [*predict, "--format", format_, "--out", str(results), "--replace"]
    return Plan(steps, results, detector, use=["predict", *detecting, "NEW_PHOTOS", "--out", "found"])


def start(session: Session, format_: str, name: str) -> None:
    session.follow_files()
    if reason := obstacle(session):
        raise InputError(reason)
    planned = plan(session, format_, name)
    contents = _contents(session)
    photos = len(session.labels.paths)
    title = session.detectors.in_use.title

    def export(job: Job) -> None:
        session.exported = None
        try:
            warnings = [warning for step in planned.steps.items() for warning in job.run_command(*step)]
        except InputError as error:
            raise InputError(_ANOTHER_OUT.sub("another name under “Folder”", str(error))) from None

        written = len(json.loads((planned.results / "detections.json").read_bytes())["images"])
        session.exported = {
            "contents": contents,
            "by": title,
            "photos": written,
            "leftOut": photos - written,
            "warnings": warnings,
            "dataset": str((planned.results / format_).absolute()),
            "detector": planned.detector and str(planned.detector.absolute()),
            "use": shown(planned.use),
        }

    session.start_job("export", export)


def exported(session: Session) -> dict[str, Any] | None:
    """What the last export wrote, and whether another would now write the same."""
    last = session.exported
    return last and last | {"isCurrent": last["contents"] == _contents(session)}


def _contents(session: Session) -> str:
    """A hash of all that an export depends on."""
    labels = session.labels
    is_exported_box = labels.checked[labels.box_rows]
    arrays = {
        "tags": labels.tags,
        "checked": labels.checked,
        "classes": labels.box_columns[is_exported_box],
        "corners": labels.box_corners[is_exported_box],
    }
    return digest(session.detectors.in_use.number, labels.names, labels.paths, arrays_digest(arrays))


def _renames(session: Session) -> list[str]:
    """The flags that give the detector's classes the names that they have now."""
    labels = session.labels
    names = dict(zip(labels.class_ids.tolist(), labels.names, strict=True))
    taken = {*map(fold, labels.names)}

    flags = []
    for old, class_id in session.detectors.class_ids(session.detectors.in_use).items():
        if class_id != NO_CLASS and names[class_id] != old:
            flags.append(f"--rename={old}={names[class_id]}")
        elif class_id == NO_CLASS and fold(old) in taken:
            flags.append(f"--rename={old}={old} (removed)")
    return flags
