"""What a run is to label, and what its folder keeps of earlier runs. Only names are held, never pixels."""

import collections
import contextlib
from collections.abc import Callable, Generator, Sequence
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.base.text import fold
from oicr_jax.data.boxes import CheckedPhotos
from oicr_jax.labelling import names, videos
from oicr_jax.labelling.items import Item, content_of, place_of, stamp_of
from oicr_jax.labelling.layout import DRAWN_VIDEO
from oicr_jax.labelling.recognising import recognise
from oicr_jax.labelling.sources import Source
from oicr_jax.labelling.tags import Tags


def file_items(sources: Sequence[Source], out: Path, tags: Tags | None) -> list[Item]:
    """An item for each file, with no name yet."""
    items = [Item(str(path), str(path), place_of(path, out), stamp_of(path)) for path, _ in sources]
    return items if tags is None else [_with_tags(item, tags) for item in items]


def _with_tags(item: Item, tags: Tags) -> Item:
    own = tags.get(Path(item.path).resolve())
    if own is None:
        console.warn(f"{item.file} is not among the tagged photos, so any class may be boxed in it.")
        return item
    return item._replace(tags=own.present, unjudged=own.unjudged)


class Inputs:
    def __init__(self, files: Sequence[Item], earlier: Sequence[Item], replaces: bool) -> None:
        """`files` are those of `file_items`. If the run `replaces`, nothing earlier stays but its photos' names."""
        self.items: list[Item] = []  # this run's photos and frames, once they are named
        self.failed: dict[str, str] = {}  # a message by place
        self._files = files
        self._replaces = replaces

        by_place = collections.defaultdict(list)
        for item in earlier:
            by_place[item.place].append(item)
        same = recognise(files, {place: items[-1] for place, items in by_place.items()})
        # For each file, the earlier items of the same photo or video.
        self._before = [[] if item is None else by_place.pop(item.place) for item in same]
        self.others = [] if replaces else [item for item in earlier if item.place in by_place]

    def usurpers(self) -> list[Item]:
        """The files that lie where another photo was labelled."""
        places = {item.place for item in self.others}
        return [item for item in self._files if item.place in places]

    def name(self, paths: Sequence[Path], is_held: Callable[[str], bool], every: int | None) -> None:
        """Fills `items`. A new photo is named after its one of `paths`, and any other keeps its name."""
        kept = [*self.others, *(item for items in self._before for item in items)]
        self._names = names.Names([*(item.stem for item in kept), *map(_video_stem, kept)], is_held)
        places = {item.file: item.place for item in self.others}

        with contextlib.closing(_surveys(self._files)) as surveys:
            for item, path, before in zip(self._files, paths, self._before, strict=True):
                if item.file in places:  # the same words, typed in another folder
                    item = item._replace(file=str(path))
                if before:
                    item = self._inherit(item, before[-1])

                if not videos.is_video(path):
                    self.items.append(item._replace(stem=item.stem or self._names.for_path(path)))
                elif isinstance(read := next(surveys), str):
                    console.warn(f"skipped {read}")
                    self.failed[item.place] = read
                    self.others += [] if self._replaces else before
                else:
                    survey, content = read
                    self._add_frames(item._replace(content=content), path, before, survey, every)

    def add_boxes(self, checked: CheckedPhotos) -> None:
        indices = [index for index, item in enumerate(self.items) if item.frame is None]
        matches = checked.match([Path(self.items[index].path) for index in indices])
        if all(boxes is None for boxes in matches):
            raise InputError(
                f"{checked.source}: none of its photos is among those to label. Add them, or leave out --boxes."
            )

        for index, boxes in zip(indices, matches, strict=True):
            if boxes is not None:
                drawn = {"boxes": boxes.boxes.tolist(), "names": [*boxes.names], "difficult": boxes.difficult.tolist()}
                self.items[index] = self.items[index]._replace(drawn=drawn)

    def classes(self, known: tuple[str, ...]) -> tuple[str, ...]:
        """The detector's classes, followed by any that only a person used."""
        drawn = (name for item in (*self.others, *self.items) if item.drawn for name in item.drawn["names"])
        folded = {fold(name) for name in known}
        new = sorted({fold(name): name for name in drawn if fold(name) not in folded}.values())
        if new:
            console.warn(f"the detector does not know {console.some(new)}, so only checked photos have those.")
        return (*known, *new)

    def _inherit(self, item: Item, before: Item) -> Item:
        """A person's boxes stay until others are given."""
        item = item._replace(stem=before.stem, content=before.content)
        if self._replaces:
            return item
        file = before.file if before.place == item.place else item.file
        return item._replace(file=file, drawn=before.drawn)

    def _add_frames(
        self, item: Item, path: Path, before: Sequence[Item], survey: videos.Survey, every: int | None
    ) -> None:
        stem = _video_stem(before[-1]) if before else self._names.for_path(path)
        video = {"drawn": stem + DRAWN_VIDEO, "frames_per_second": survey.rate, "every": every}
        stems = {earlier.frame: earlier.stem for earlier in before}

        chosen = {*videos.chosen_frames(survey.times, every)}
        for frame, seconds in survey.times.items():
            if frame in chosen or (frame in stems and not self._replaces):
                own_stem = stems.get(frame) or self._names.distinct(f"{stem}-{frame:06d}")
                self.items.append(item._replace(stem=own_stem, frame=frame, seconds=seconds, video=video))


def _video_stem(item: Item) -> str:
    return item.video["drawn"].removesuffix(DRAWN_VIDEO) if item.video else item.stem


def _surveys(files: Sequence[Item]) -> Generator[tuple[videos.Survey, str] | str, None, None]:
    """For each video, its survey and its fingerprint, or why it cannot be read."""

    def survey(path: Path) -> tuple[videos.Survey, str] | str:
        try:
            return videos.survey(path), content_of(path)
        except InputError as error:
            return str(error)

    paths = [path for path in (Path(item.path) for item in files) if videos.is_video(path)]
    with console.progress("Reading videos", len(paths)) as advance:
        for result in parallel_map(survey, paths):
            advance()
            yield result
