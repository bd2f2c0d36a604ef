"""Refuses a run that would cost earlier results or someone's work. Nothing is changed before these have passed."""

import os
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.labelling.corrections import files_in
from oicr_jax.labelling.exports import ALL_FORMATS, FORMATS, camtrap
from oicr_jax.labelling.folder import Folder
from oicr_jax.labelling.inputs import Inputs
from oicr_jax.labelling.items import by_stem
from oicr_jax.labelling.layout import CROPS
from oicr_jax.labelling.shelf import Shelf
from oicr_jax.labelling.work import Work


def check_can_add(folder: Folder, inputs: Inputs) -> None:
    """What can be told before the videos are read."""
    out = folder.layout.folder
    has_results = folder.plan.format_version == 1 or folder.subfolders & {*ALL_FORMATS}
    if has_results and folder.subfolders and not folder.journal:
        raise _would_drop(f"{out}: holds results whose record is lost or unfinished, so none can be added.", out)

    if usurpers := inputs.usurpers():
        others = f", like {len(usurpers) - 1} more" if usurpers[1:] else ""
        raise _would_drop(
            f"{usurpers[0].file}: does not match the photo that {out} has results for under this name{others}. "
            "If this is a reused card, copy it to a folder of its own, and name that folder.",
            out,
        )


def settle(work: Work) -> None:
    """Checks all that was asked for, and adds to `work` the exports and crops of earlier runs that can follow."""
    folder = work.folder
    _check_spares_photos(work)
    _check_can_blur(work)
    _check_one_job(work)
    folder.written.check(_pictures_to_write(work))
    for name in work.request.formats:
        _check_export(work, name)
    if work.request.crops:
        _check_crops(work)

    for name in sorted(folder.subfolders - {"", *work.request.formats}):
        try:
            if name == CROPS:
                _check_crops(work)
                work.has_crops = True
            else:
                _check_not_corrected(work, name)
                _check_export(work, name)
                work.formats.append(name)
        except InputError as error:
            if work.job.blurs and name in (*FORMATS, CROPS) and _has_unblurred(work):
                raise InputError(f"{folder.layout.folder / name}: would go on showing people. {error}") from None
            console.say(f"{folder.layout.folder / name} is not brought up to date. {error}")


def _would_drop(cause: str, out: Path) -> InputError:
    return InputError(f"{cause} Choose another --out, or pass --replace to drop the earlier results in {out}.")


def _check_can_blur(work: Work) -> None:
    if work.job.blurs and work.job.faintest_person is None:
        raise InputError(
            "this detector cannot find people, so it cannot blur them. Use the default detector, or one with a class "
            '"person". To write them as they are, pass --no-blur-people.'
        )


def _has_unblurred(work: Work) -> bool:
    return not all(entry.job.blurs for entry in work.folder.journal)


def _check_one_job(work: Work) -> None:
    """A table whose rows come from several detectors or thresholds would mislead."""
    out = work.folder.layout.folder
    entries = work.folder.journal.entries(work.inputs.others)
    if files := [*{entry.item.file: None for entry in entries if not entry.job.mixes_with(work.job)}]:
        raise _would_drop(
            f"{out}: holds the results of another detector, threshold or setting, such as --blur-people, for photos "
            f"that this run leaves out ({console.some(files, 2)}). To label them again, name them too.",
            out,
        )


def _check_spares_photos(work: Work) -> None:
    folder = work.folder
    out = folder.layout.folder
    ours = {*work.request.formats, *folder.subfolders, *([CROPS] if work.request.crops else [])}
    of_pictures = {out} | {folder.layout.picture(stem).parent for stem in work.inputs.items}

    def is_at_risk(place: Path) -> bool:
        is_inside = not place.anchor and place.parts[0] != ".."
        path = out / place
        return is_inside and (place.parts[0] in ours or path.parent in of_pictures or folder.written.lists(path))

    holds_inputs = any(is_at_risk(Path(item.place)) for item in work.inputs.items.values())
    is_new = not folder.subfolders and not folder.layout.detections.exists()
    if holds_inputs or (is_new and any(map(photos.is_photo, out.glob("*")))):
        raise InputError(f"{out}: holds photos, which the pictures could overwrite. Choose another --out.")


def _pictures_to_write(work: Work) -> Iterator[Path]:
    """With detections.json and the videos."""
    layout = work.folder.layout
    yield layout.detections

    videos = set()
    for item in work.inputs.items.values():
        if (task := work.task(item)) and task.needs_picture:
            yield layout.picture(item.stem)
            if item.video:
                videos.add(layout.folder / item.video["drawn"])
    yield from sorted(videos)


def _check_subfolder(folder: Folder, name: str) -> None:
    """Even with no name in common, two datasets in one folder would spoil each other."""
    path = folder.layout.folder / name
    is_a_file = os.path.lexists(path) and not path.is_dir()
    if is_a_file or (name not in folder.subfolders and any(files_in(path))):
        raise InputError(
            f"{path}: is not on record as written by `oicr predict`, and could be overwritten. "
            "Move it elsewhere, or choose another --out."
        )


def _check_crops(work: Work) -> None:
    """Which crops a photo will have is not known before it is labelled."""
    folder = work.folder
    _check_subfolder(folder, CROPS)
    stems = by_stem(filter(work.lacks_crops, work.inputs.items.values()))
    crops = files_in(folder.layout.folder / CROPS) if stems else ()
    folder.written.check(path for path in crops if folder.layout.place(path)[1] in stems)


def _check_not_corrected(work: Work, name: str) -> None:
    """--replace does not reach an export that holds corrections, unless it is asked for."""
    if work.request.replaces and (correction := work.folder.corrections.that_need(name)):
        raise InputError(f"{correction} may need it as it is.")


def _check_export(work: Work, name: str) -> None:
    folder = work.folder
    if name == camtrap.NAME:
        _check_package(work)
    _check_subfolder(folder, name)
    folder.written.check(folder.layout.texts(name, (item.stem for item in work.inputs)))
    if name in FORMATS:
        folder.written.check(_copies_to_write(work, name))

    for entry in folder.journal.entries(work.inputs.others):
        if work.lacks_copy(entry.item, entry, name) and not work.readable(entry):
            raise _would_drop(
                f"{entry.item.file}: is gone or has changed since it was labelled, so the {name} export cannot hold "
                "it unless it is put back.",
                folder.layout.folder,
            )


def _check_package(work: Work) -> None:
    if work.package is None:
        raise InputError(
            "--format camtrap-dp adds to a package's deployments and media, and this run names none. "
            "Name the folder that has its datapackage.json and media.csv."
        )
    len(work.package.observations)  # a fault in them must show before the long work
    ids = Shelf((medium["mediaID"], True) for medium in work.package.media.values())
    if stray := next((item for item in work.inputs if item.medium and item.medium not in ids), None):
        raise _would_drop(f"{stray.file}: is of another package than {work.package.folder}.", work.folder.layout.folder)


def _copies_to_write(work: Work, name: str) -> Iterator[Path]:
    """It refuses a name that a stopped run with --replace gave away, if corrections have been made since."""
    folder = work.folder
    for item in work.inputs:
        entry = folder.journal.of(item)
        path = folder.layout.copy(name, item.stem)
        is_in_place = entry and folder.written.holds(path, entry.images.get(folder.layout.name(path), ""))
        if is_in_place and not work.lacks_copy(item, entry, name):
            continue
        yield path

        is_same_photo = is_in_place or (entry and name in entry.exported)
        if not is_same_photo and folder.written.is_ours(path) and (correction := folder.corrections.that_need(name)):
            raise InputError(
                f"{path}: would be overwritten with another photo, and {correction} may need it. "
                f"Move that file and {folder.layout.folder / name} elsewhere, or choose another --out."
            )
