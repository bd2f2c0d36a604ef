"""What a run has to do: which exports it brings up to date, and what each photo lacks for them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from oicr_jax.labelling import names
from oicr_jax.labelling.candidates import Candidates, are_enough
from oicr_jax.labelling.exports import FORMATS
from oicr_jax.labelling.folder import Folder
from oicr_jax.labelling.inputs import Inputs
from oicr_jax.labelling.items import Failure, Item, dated, is_unchanged
from oicr_jax.labelling.journal import Entry, Job, Record
from oicr_jax.labelling.labeller import Task
from oicr_jax.labelling.packages import Package
from oicr_jax.labelling.shelf import Shelf


class Request(NamedTuple):
    """What the command line asks for."""

    formats: Sequence[str] = ()
    pictures: bool = True
    crops: bool = False
    every: int | None = None  # frames of a video; by default one a second
    keeps_metadata: bool = False
    replaces: bool = False
    event_gap: float | None = None  # minutes; None leaves this and the next as the folder has them
    blurs: bool | None = None


class Work:
    def __init__(self, folder: Folder, inputs: Inputs, job: Job, request: Request, package: Package | None) -> None:
        self.folder = folder
        self.inputs = inputs
        self.job = job
        self.request = request
        self.package = package
        # An export or crops that the folder has already are added to these, if nothing stands in their way.
        self.formats = [*request.formats]
        self.has_crops = request.crops
        self._is_unchanged: Shelf[bool] = Shelf()

    def task(self, item: Item) -> Task | None:
        """For one of this run's photos. It is None if nothing is missing."""
        layout = self.folder.layout
        entry = self.folder.journal.of(item)
        copies = [name for name in self.formats if self.lacks_copy(item, entry, name)]
        if entry is None or not entry.is_result_of(item, self.job):
            if self.job.blurs:  # its people may be elsewhere now
                copies = [name for name in self.formats if name in FORMATS]
            task = self._task(item, None, self.request.pictures, self.has_crops, copies)
            return task._replace(candidates=self._candidates(item, entry) if entry else None)

        needs_picture = self.request.pictures and not self.folder.has_image(entry, layout.picture(item.stem))
        needs_crops = self.has_crops and self.lacks_crops(item)
        task = self._task(item, entry.record, needs_picture, needs_crops, copies)
        return task if needs_picture or needs_crops or copies else None

    def earlier_task(self, item: Item) -> Task | None:
        """For a photo that only earlier runs named: the copies that it lacks."""
        entry = self.folder.journal[item.stem]
        copies = [name for name in self.formats if self.lacks_copy(item, entry, name)]
        if not copies:
            return None
        readable = self.readable(entry) or item
        return self._task(readable, entry.record, False, False, copies)

    def lacks_crops(self, item: Item) -> bool:
        entry = self.folder.journal.of(item)
        if entry is None or not entry.is_result_of(item, self.job):
            return True
        paths = self.folder.layout.crops(item.stem, entry.record["names"])
        return not all(self.folder.has_image(entry, path) for path in paths)

    def lacks_copy(self, item: Item, entry: Entry | None, name: str) -> bool:
        """An export that is not asked for again keeps its copies, with or without their metadata."""
        if name not in FORMATS:
            return False
        if entry is None or not entry.is_same_file(item) or name not in entry.has_metadata:
            return True
        if entry.job.blurs != self.job.blurs:
            return True
        if name in self.request.formats and entry.has_metadata[name] != self.request.keeps_metadata:
            return True
        return not self.folder.has_image(entry, self.folder.layout.copy(name, item.stem))

    def readable(self, entry: Entry) -> Item | None:
        """An earlier photo's item, or if its file is gone, one that reads its copy in an export."""
        item = entry.item
        if item.place not in self._is_unchanged:  # a video has many items
            self._is_unchanged[item.place] = is_unchanged(item)
        if self._is_unchanged[item.place]:
            return item

        copies = (self.folder.layout.copy(name, item.stem) for name in entry.exported)
        copy = next((path for path in copies if self.folder.written.is_ours(path) and path.stat().st_size), None)
        return item._replace(path=str(copy), frame=None) if copy else None

    def entry(self, item: Item, task: Task, result: dict[str, Any]) -> Entry:
        """What the journal is to say of a photo once its task is done."""
        before = self.folder.journal.of(item)
        entry = Entry(item, self.job, result["record"], {}, {}, [], result["candidates"])
        if before is not None and task.record is not None:
            entry = before
        elif before is not None and self.job.blurs:
            entry = entry._replace(exported=before.exported)
        elif before is not None:  # its copies hold no boxes, so they are still good
            copies = {name: digest for name, digest in before.images.items() if name.partition("/")[0] in FORMATS}
            has_metadata = before.has_metadata if before.is_same_file(item) else {}
            entry = entry._replace(images=copies, has_metadata=has_metadata, exported=before.exported)

        has_metadata = entry.has_metadata | dict.fromkeys(task.copies, task.keeps_metadata)
        return entry._replace(images=entry.images | result["images"], has_metadata=has_metadata)

    def covered(self, done: Shelf[Item]) -> Iterator[Item]:
        """All that the folder has results for. A run that adds photos leaves the earlier ones in their order."""
        inputs = self.inputs
        for stem in self.folder.journal.stems if inputs.others else inputs.items:
            if item := done.get(stem) or inputs.others.get(stem) or self._before_failing(stem):
                yield self._completed(item)

    def failed(self) -> dict[str, Failure]:
        """By place, also for the files of earlier runs that this one did not try."""
        earlier = {} if self.request.replaces else dict(self.folder.plan.failed)
        for item in self.inputs:
            earlier.pop(item.place, None)
        failed = earlier | self.inputs.failed
        return {place: Failure(self._completed(item), message) for place, (item, message) in failed.items()}

    def _task(self, item: Item, record: Record | None, picture: bool, crops: bool, copies: Sequence[str]) -> Task:
        return Task(item, record, picture, crops, copies, self.request.keeps_metadata, blurs=self.job.blurs)

    def _before_failing(self, stem: str) -> Item | None:
        """The earlier item of a photo that has failed this time, if its result can stay."""
        item = self.inputs.items.get(stem)
        if item is None or (entry := self.folder.journal.of(item)) is None:
            return None
        is_alike = (entry.job.classes, entry.job.blurs) == (self.job.classes, self.job.blurs)
        return entry.item if is_alike and entry.item.drawn in (None, item.drawn) else None

    def _completed(self, item: Item) -> Item:
        """With its camera and its time, which an earlier release did not store, and a move makes uncertain."""
        item = names.located(item, self.folder.root)
        return dated(item) if item.time is None and is_unchanged(item) else item

    def _candidates(self, item: Item, entry: Entry) -> Candidates | None:
        is_same_detector = entry.job._replace(threshold=self.job.threshold, blurs=self.job.blurs) == self.job
        if not (entry.candidates and is_same_detector and entry.is_same_file(item)):
            return None
        lowest = min(self.job.threshold, self.job.faintest_person or 0) if self.job.blurs else self.job.threshold
        return entry.candidates if are_enough(entry.candidates, lowest, bool(item.tags)) else None
