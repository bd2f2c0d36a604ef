"""The end of a run: writes what covers all photos, swaps it in, and removes what is out of date."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.ledger import Draft
from oicr_jax.labelling import captures, events, videos
from oicr_jax.labelling.captures import Capture
from oicr_jax.labelling.exports import ALL_FORMATS, FORMATS, detections
from oicr_jax.labelling.exports.prediction import MODEL, PERSON, Prediction, Season
from oicr_jax.labelling.folder import Folder
from oicr_jax.labelling.items import Failure, Item
from oicr_jax.labelling.journal import Entry, from_record
from oicr_jax.labelling.shelf import Shelf
from oicr_jax.labelling.work import Work


class Results:
    """The predictions of some items, read from the journal each time that they are gone through."""

    def __init__(self, folder: Folder, items: Shelf[Item], classes: tuple[str, ...]) -> None:
        self.items = items
        self.classes = classes
        self._folder = folder
        self._has_checked = any(item.drawn is not None for item in items.values())

    def entries(self) -> Iterator[Entry]:
        """Each with the item as it is now, since its file may have moved."""
        stored = self._folder.journal.entries(self.items)
        return (entry._replace(item=item) for item, entry in zip(self.items.values(), stored, strict=True))

    def __iter__(self) -> Iterator[Prediction]:
        for item, _, record, *_ in self.entries():
            found = from_record(record, self.classes)
            prediction = Prediction(item.origin, item.stem, record["height"], record["width"], found)
            prediction = prediction._replace(is_answered=item.is_answered)
            if item.drawn is not None:
                yield prediction._replace(labelled_by=PERSON, difficult=item.drawn["difficult"])
            else:
                yield prediction._replace(labelled_by=MODEL if self._has_checked else "")

    def captures(self, failed: Mapping[str, Failure]) -> Collection[Capture]:
        """By camera and time. A file that has failed keeps any result that it had."""
        shelf: Shelf[Capture] = Shelf(sorts=True)
        without_result = dict(failed)
        for item, _, record, *_ in self.entries():
            size = (record["height"], record["width"])
            capture = captures.of_frame(item, from_record(record, self.classes), size, record.get("people") != [])
            key = captures.order(item)
            shelf[key] = shelf[key].joined(capture) if item.video and key in shelf else capture
            without_result.pop(item.place, None)

        for item, message in without_result.values():
            shelf[captures.order(item)] = Capture(item, failure=message)
        return shelf.values()


def season_of(work: Work, results: Results) -> Season:
    taken = results.captures(work.failed())
    found = events.records(taken, work.folder.plan.event_gap)
    records = Shelf((str(number), record) for number, record in enumerate(found)).values()
    return Season(results, results.classes, taken, records, work.job.threshold, work.folder.root, work.package)


def publish(work: Work, results: Results, season: Season, report: bytes) -> None:
    """Killed at any point, it can be run again."""
    folder = work.folder
    folder.written.save()  # which takes in what other hosts wrote
    drawn_videos = _write_videos(work, results)

    failed = work.failed()
    current = {folder.layout.detections, folder.layout.report, *drawn_videos}
    drafts: Shelf[Draft] = Shelf()
    for name in work.formats:
        for draft in _export(folder, results, season, name):
            if folder.layout.place(draft.path)[1] is None:
                current.add(draft.path)
            if not folder.written.holds(draft.path, draft.digest):
                drafts[str(draft.path)] = draft

    listed = {item.video["drawn"]: {"file": item.file, **item.video} for item in results.items.values() if item.video}
    more = {"videos": [*listed.values()]} if listed else {}
    content = detections.content(results, results.classes, [failure.message for failure in failed.values()], **more)
    drafts[str(folder.layout.detections)] = folder.staging.put(folder.layout.detections, content)
    if folder.written.may_write(folder.layout.report):
        drafts[str(folder.layout.report)] = folder.staging.put(folder.layout.report, [report])
    else:
        console.warn(f"{folder.layout.report} is someone's work, so it is not brought up to date.")
    folder.written.move_in(drafts.values())

    folder.journal.rewrite(_as_exported(folder, entry, work.formats) for entry in results.entries())
    folder.save_plan(failed)
    _remove_outdated(work, current)
    folder.staging.clear()
    folder.written.save()


def _export(folder: Folder, results: Results, season: Season, name: str) -> Iterator[Draft]:
    """Each of its files, which is in its place already or waits for it. A photo that has no copy is left out."""
    if name in FORMATS:
        copied: Shelf[Item] = Shelf()
        for entry in results.entries():
            path = folder.layout.copy(name, entry.item.stem)
            if folder.has_image(entry, path):
                copied[entry.item.stem] = entry.item
                yield folder.staging.draft(path, entry.images[folder.layout.name(path)])
        contents = FORMATS[name].files(Results(folder, copied, results.classes), results.classes)
    else:
        contents = ALL_FORMATS[name].files(season)

    for file, content in contents:
        yield folder.staging.put(folder.layout.folder / name / file, content)


def _as_exported(folder: Folder, entry: Entry, formats: Sequence[str]) -> Entry:
    names = [name for name in formats if name in FORMATS]
    exported = {name for name in names if folder.has_image(entry, folder.layout.copy(name, entry.item.stem))}
    return entry._replace(exported=sorted({*entry.exported, *exported}))


def _write_videos(work: Work, results: Results) -> list[Path]:
    """Draws those of this run that are older than their pictures. Gives all videos that are up to date."""
    folder = work.folder
    frames = Shelf(((f"{i.place}\0{i.frame:012}", i) for i in results.items.values() if i.video), sorts=True)

    current = []
    for _, group in itertools.groupby(frames.values(), lambda item: item.place):
        items = [item for item in group if _is_current(folder, folder.layout.picture(item.stem))]
        if not items or not items[0].video:
            continue
        path = folder.layout.folder / items[0].video["drawn"]
        current.append(path)

        pictures = [folder.layout.picture(item.stem) for item in items]
        times = [item.seconds or 0.0 for item in items]
        is_named = work.request.pictures and items[0].stem in work.inputs.items
        is_due = is_named or (work.job.blurs and path.exists())  # a stopped run may have blurred only its pictures
        if is_due and folder.written.may_write(path) and (work.request.replaces or _is_older(path, pictures)):
            folder.staging.write(path, functools.partial(videos.write_video, pictures=pictures, times=times))
            path.touch()  # also if it came out the same
    return current


def _is_older(path: Path, others: Sequence[Path]) -> bool:
    return not path.exists() or any(other.stat().st_mtime_ns >= path.stat().st_mtime_ns for other in others)


def _is_current(folder: Folder, path: Path) -> bool:
    """For a file that is of one photo."""
    subfolder, stem = folder.layout.place(path)
    if stem is None or stem not in folder.journal:
        return False
    return subfolder in ALL_FORMATS or folder.layout.name(path) in folder.journal[stem].images


def _remove_outdated(work: Work, current: set[Path]) -> None:
    """Those of our files that are of no photo or no box any more, unless a person's corrections may need them."""
    folder = work.folder
    left_as_they_are = {*ALL_FORMATS} - {*work.formats}
    removed: collections.Counter[Path] = collections.Counter()  # by folder
    for path in folder.written.paths():
        subfolder, stem = folder.layout.place(path)
        if path in current or subfolder in left_as_they_are or _is_current(folder, path):
            continue
        if (stem is None or not folder.corrections.need(path)) and folder.written.remove(path):
            removed[path.parent] += 1
        elif work.job.blurs and path.suffix in (".jpg", ".mp4") and path.exists():
            console.warn(f"{path} may still show people. It stays, as it was edited or has someone's labels.")

    out = folder.layout.folder
    for parent in sorted({parent for path in removed for parent in (path, *path.parents) if out in parent.parents})[
        ::-1
    ]:
        with contextlib.suppress(OSError):
            parent.rmdir()
    if removed:
        console.say(f"Removed {removed.total()} of the files that an earlier run had written in {out}.")
