"""What a run has to do: which exports it brings up to date, and what each photo lacks for them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from oicr_jax.labelling.candidates import Candidates, are_enough
from oicr_jax.labelling.exports import FORMATS
from oicr_jax.labelling.folder import Folder
from oicr_jax.labelling.inputs import Inputs
from oicr_jax.labelling.items import Item, is_unchanged
from oicr_jax.labelling.journal import Entry, Job
from oicr_jax.labelling.labeller import Task
from oicr_jax.labelling.shelf import Shelf


class Request(NamedTuple):
    """What the command line asks for."""

    formats: Sequence[str] = ()
    pictures: bool = True
    crops: bool = False
    every: int | None = None  # frames of a video; by default one a second
    keeps_metadata: bool = False
    replaces: bool = False


class Work:
    def __init__(self, folder: Folder, inputs: Inputs, job: Job, request: Request) -> None:
        self.folder = folder
        self.inputs = inputs
        self.job = job
        self.request = request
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
            task = Task(item, None, self.request.pictures, self.has_crops, copies, self.request.keeps_metadata)
            return task._replace(candidates=self._candidates(item, entry) if entry else None)

        needs_picture = self.request.pictures and not self.folder.has_image(entry, layout.picture(item.stem))
        needs_crops = self.has_crops and self.lacks_crops(item)
        task = Task(item, entry.record, needs_picture, needs_crops, copies, self.request.keeps_metadata)
        return task if needs_picture or needs_crops or copies else None

    def earlier_task(self, item: Item) -> Task | None:
        """For a photo that only earlier runs named: the copies that it lacks."""
        entry = self.folder.journal[item.stem]
        copies = [name for name in self.formats if self.lacks_copy(item, entry, name)]
        if not copies:
            return None
        readable = self.readable(entry) or item
        return Task(readable, entry.record, copies=copies, keeps_metadata=self.request.keeps_metadata)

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
        entry = Entry(item._replace(content=result["content"]), self.job, result["record"], {}, {}, [])
        entry = entry._replace(candidates=result["candidates"])
        if before is not None and task.record is not None:
            entry = before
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
            if item := done.get(stem) or inputs.others.get(stem):
                yield item
            elif (item := inputs.items.get(stem)) and (entry := self.folder.journal.of(item)):  # it failed this time
                if entry.job.classes == self.job.classes and entry.item.drawn in (None, item.drawn):
                    yield entry.item

    def failed(self) -> dict[str, str]:
        """A message by place, also for the files of earlier runs that this one did not try."""
        earlier = {} if self.request.replaces else dict(self.folder.plan.failed)
        for item in self.inputs:
            earlier.pop(item.place, None)
        return earlier | self.inputs.failed

    def _candidates(self, item: Item, entry: Entry) -> Candidates | None:
        is_same_detector = entry.job._replace(threshold=self.job.threshold) == self.job
        if not (entry.candidates and is_same_detector and entry.is_same_file(item)):
            return None
        return entry.candidates if are_enough(entry.candidates, self.job.threshold, bool(item.tags)) else None
