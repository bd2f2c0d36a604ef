"""What a run is to label, and what its folder keeps of earlier runs."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from pathlib import Path

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.parallel import parallel_map
from oicr_jax.base.text import fold
from oicr_jax.data.boxes import CheckedPhotos
from oicr_jax.labelling import names, videos
from oicr_jax.labelling.items import Failure, Item, by_stem, content_of, dated, place_of, stamp_of
from oicr_jax.labelling.layout import DRAWN_VIDEO
from oicr_jax.labelling.recognising import recognise
from oicr_jax.labelling.shelf import Shelf
from oicr_jax.labelling.sources import Source
from oicr_jax.labelling.tags import Tags


def file_items(sources: Iterable[Source], out: Path, tags: Tags | None) -> Shelf[Item]:
    """An item for each file, by its place, with no name yet."""
    files: Shelf[Item] = Shelf()
    untagged = 0
    for path, _ in sources:
        item = Item(str(path), str(path), place_of(path, out), stamp_of(path))
        if tags and (own := tags.get(path.resolve())):
            item = item._replace(tags=own.present, unjudged=own.unjudged)
        elif tags is not None:
            untagged += 1
            example = path
        files[item.place] = item

    if untagged:
        console.warn(f"{untagged:,} files, such as {example}, are not among the tagged photos, and may get any class.")
    return files


class Inputs:
    def __init__(self, files: Shelf[Item], earlier: Iterable[Item], replaces: bool) -> None:
        """`files` are those of `file_items`. If the run `replaces`, nothing earlier stays but its photos' names."""
        self.items: Shelf[Item] = Shelf()  # this run's photos and frames by stem, once they are named
        self.failed: dict[str, Failure] = {}  # by place
        self._files = files
        self._replaces = replaces

        by_place: Shelf[list[Item]] = Shelf()
        for place, items in itertools.groupby(earlier, lambda item: item.place):
            by_place[place] = [*by_place.get(place, ()), *items]
        same = recognise(files, (items[-1] for items in by_place.values()))
        # By the place of a file, the earlier items of the same photo or video.
        self._before = Shelf((place, by_place.pop(old_place)) for place, old_place in same.pairs())
        self.others = by_stem(() if replaces else itertools.chain.from_iterable(by_place.values()))

    def __iter__(self) -> Iterator[Item]:
        """The earlier items that stay, and this run's."""
        return itertools.chain(self.others.values(), self.items.values())

    def usurpers(self) -> list[Item]:
        """The files that lie where another photo was labelled."""
        places = dict.fromkeys(item.place for item in self.others.values() if item.place in self._files)
        return [self._files[place] for place in places]

    def name(self, sources: Iterable[Source], root: Path, is_held: Callable[[str], bool], every: int | None) -> None:
        """Fills `items`. A new photo is named after its path from `root`, and any other keeps its name."""
        kept = itertools.chain(self.others.values(), itertools.chain.from_iterable(self._before.values()))
        self._names = names.Names((stem for item in kept for stem in {item.stem, _video_stem(item)}), is_held)
        used = Shelf((item.file, True) for item in self.others.values())

        with contextlib.closing(_surveys(self._files.values())) as surveys:
            for item, source in zip(self._files.values(), sources, strict=True):
                path = names.path_from(root, source)
                if item.file in used:  # the same words, typed in another folder
                    item = item._replace(file=str(path))
                if before := self._before.get(item.place, []):
                    item = self._inherit(item, before[-1])
                item = names.located(item, root)

                if not videos.is_video(path):
                    stem = item.stem or self._names.for_path(path)
                    self.items[stem] = item._replace(stem=stem)
                elif isinstance(read := next(surveys), str):
                    console.warn(f"skipped {read}")
                    self.failed[item.place] = Failure(dated(item), read)
                    self.others.update(() if self._replaces else ((earlier.stem, earlier) for earlier in before))
                else:
                    survey, content = read
                    self._add_frames(dated(item._replace(content=content)), path, before, survey, every)

    def add_boxes(self, checked: CheckedPhotos) -> None:
        paths = {item.stem: Path(item.path) for item in self.items.values() if item.frame is None}
        matches = checked.match([*paths.values()])
        if all(boxes is None for boxes in matches):
            raise InputError(
                f"{checked.source}: none of its photos is among those to label. Add them, or leave out --boxes."
            )

        for stem, boxes in zip(paths, matches, strict=True):
            if boxes is not None:
                drawn = {"boxes": boxes.boxes.tolist(), "names": [*boxes.names], "difficult": boxes.difficult.tolist()}
                self.items[stem] = self.items[stem]._replace(drawn=drawn)

    def classes(self, known: tuple[str, ...]) -> tuple[str, ...]:
        """The detector's classes, followed by any that only a person used."""
        drawn = (name for item in self if item.drawn for name in item.drawn["names"])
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

        if before.place == item.place:
            item = item._replace(file=before.file, route=before.route, camera=item.camera or before.camera)
            if not item.medium and (before.medium or before.stamp == item.stamp):
                item = item._replace(medium=before.medium, time=before.time)
        return item._replace(drawn=before.drawn)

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
                self.items[own_stem] = item._replace(stem=own_stem, frame=frame, seconds=seconds, video=video)


def _video_stem(item: Item) -> str:
    return item.video["drawn"].removesuffix(DRAWN_VIDEO) if item.video else item.stem


def _surveys(files: Collection[Item]) -> Generator[tuple[videos.Survey, str] | str, None, None]:
    """For each video, its survey and its fingerprint, or why it cannot be read."""

    def survey(path: Path) -> tuple[videos.Survey, str] | str:
        try:
            return videos.survey(path), content_of(path)
        except InputError as error:
            return str(error)

    def paths() -> Iterator[Path]:
        return filter(videos.is_video, (Path(item.path) for item in files))

    with console.progress("Reading videos", sum(1 for _ in paths())) as advance:
        for result in parallel_map(survey, paths()):
            advance()
            yield result
