"""Training batches. What step n holds is a function of the seed and n alone.

So a run resumes from its step number, any number of workers gives the same batches, and every host can work
out a round's padded shape without asking the others.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import grain
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32
from ml_collections import ConfigDict

from oicr_jax.base.parallel import core_count
from oicr_jax.data.example import Dataset, Example, Objects
from oicr_jax.data.proposals.selection import distinct, is_close
from oicr_jax.data.shapes import Size, enclosing, padded_shape, plan_rows, plan_shapes, row_choices
from oicr_jax.data.views import AnyArray, Frame, Source, View, pad_rows
from oicr_jax.method.seeds import Seeds
from oicr_jax.ops.boxes import to_edges

_DRAWN_ROWS = 32  # a photo's boxes are padded to a multiple of this, so that a few more seldom compile the step again

Draw = tuple[int, Frame, np.random.Generator]  # the example's index first


class Drawn(NamedTuple):
    """A person's boxes in one photo, from `--boxes`, padded."""

    boxes: Float[AnyArray, "N 4"]  # their outer edges, as fractions of the view's sides
    labels: Int[AnyArray, "N"]
    difficult: Bool[AnyArray, "N"]
    valid: Bool[AnyArray, "N"]
    is_checked: Bool[AnyArray, ""]  # if so, whatever has no box is background


class Sample(NamedTuple):
    """One image as the step sees it. There is no field for the boxes that `--data` brings."""

    view: View
    tags: Bool[AnyArray, "C"]
    teacher_seeds: Seeds | None
    key: UInt32[AnyArray, "2"]  # for dropout; it belongs to the image, whichever device gets it
    share: Float[AnyArray, ""]  # of the step's gradient; 0 where a slot has no image left
    judged: Bool[AnyArray, "C"] | None = None  # None where every class is judged in every photo
    drawn: Drawn | None = None  # None where no photo has a person's boxes


class Batches:
    """A step is a number of rounds; in each, every slot gets one image. A device has one slot or several."""

    def __init__(
        self,
        dataset: Dataset,
        source: Source,
        train: ConfigDict,
        seed: int,
        slots: int,
        teacher_seeds: Sequence[Seeds] | None = None,
        workers: int = 0,
        platform: str = "cpu",
    ) -> None:
        self.examples = dataset.examples
        self.class_count = len(dataset.classes)
        self.slots = slots
        self.source = source
        self.train = train
        self.seed = seed
        self.teacher_seeds = teacher_seeds
        self.rounds = math.ceil(train.batch_size / slots)
        self.workers = workers or min(core_count(), 16)
        counts = np.array([len(example.proposals()) for example in self.examples])
        self.counts = np.minimum(counts, train.proposals_per_image or counts)
        self._order = grain.MapDataset.range(len(self.examples)).seed(seed).shuffle().repeat()
        self.shapes, self.rows = self._plan(row_choices(platform, train.max_shapes))

        self._has_unjudged = any(example.unjudged for example in self.examples)
        self._drawn = dataset.drawn_objects()
        self._boxed = [*self._drawn]
        most_drawn = max([1, *(len(objects.labels) for objects in self._drawn.values())])
        self._drawn_rows = _DRAWN_ROWS * math.ceil(most_drawn / _DRAWN_ROWS)

    def stream(self, steps_done: int, ours: Sequence[int], place: Callable[[Sample], Any]) -> grain.DatasetIterator:
        """Rounds from the next step on, with only this host's slots, `ours`, read and `place`d ahead of use."""
        rounds = grain.MapDataset.range(steps_done * self.rounds, 2**48)
        ahead = grain.ReadOptions(num_threads=self.workers, prefetch_buffer_size=2 * max(self.workers, self.rounds))
        return rounds.map(lambda number: place(self.round(number, ours))).to_iter_dataset(ahead).__iter__()

    def round(self, number: int, ours: Sequence[int]) -> Sample:
        first = number % self.rounds * self.slots
        batch_size = self.train.batch_size
        draws = self.draws(number)
        shape, rows = self.padding(draws)
        samples = [self._load(*draws[slot], shape, rows, (first + slot < batch_size) / batch_size) for slot in ours]
        return jax.tree.map(lambda *parts: np.stack(parts), *samples)

    def draws(self, number: int) -> list[Draw]:
        """What each slot gets in a round. One that has no image left repeats the last."""
        step = number // self.rounds
        first = number % self.rounds * self.slots
        return [self._draw(step, min(first + slot, self.train.batch_size - 1)) for slot in range(self.slots)]

    def padding(self, draws: Sequence[Draw]) -> tuple[Size, int]:
        """The shape and the number of rows that a round is padded to."""
        count = max(self.counts[index] for index, _, _ in draws)
        shape = padded_shape(enclosing(frame.size for _, frame, _ in draws), self.shapes)
        return shape, next(rows for rows in self.rows if rows >= count)

    def image_ids(self, step: int) -> list[str]:
        """Of a step, counted from 0."""
        return [self.examples[self._draw(step, place)[0]].id for place in range(self.train.batch_size)]

    def frames(self, example: Example) -> list[Frame]:
        return self.source.frames((example.height, example.width), self.train)

    def _draw(self, step: int, place: int) -> Draw:
        train = self.train
        seed = self.seed
        index = self._order[step * train.batch_size + place]
        rng = np.random.default_rng([seed, step, place + 1])
        if self._boxed and rng.random() < min(train.boxed_share, train.boxed_share_each * len(self._boxed)):
            index = self._boxed[rng.integers(len(self._boxed))]
        scale_rng = np.random.default_rng([seed, step, 0]) if train.same_scale else rng
        frame = self.frames(self.examples[index])[scale_rng.integers(len(train.scales))]
        return index, frame._replace(flipped=train.flip and rng.random() < 0.5), rng

    def _load(self, index: int, frame: Frame, rng: np.random.Generator, shape: Size, rows: int, share: float) -> Sample:
        example = self.examples[index]
        count = self.train.proposals_per_image
        proposals = example.proposals()
        boxes = frame.to_view(proposals)
        kept, _ = distinct(boxes, 1 / self.source.cell)
        seeds = None
        chances = None
        if self.teacher_seeds is not None:
            seed_boxes: AnyArray = frame.to_view(np.asarray(self.teacher_seeds[index].boxes))
            seeds = self.teacher_seeds[index]._replace(boxes=seed_boxes)
            if self.train.close_odds != 1:
                chances = np.where(is_close(boxes[kept], seed_boxes[seeds.valid]), self.train.close_odds, 1.0)
                chances /= chances.sum()
        if 0 < count < len(kept):
            kept = np.sort(rng.choice(kept, count, replace=False, p=chances))
        view = self.source.view(self.source.load(example, proposals, frame), frame, boxes, kept, shape, rows)
        tags = np.isin(np.arange(self.class_count), example.tags)
        judged = ~np.isin(np.arange(self.class_count), example.unjudged) if self._has_unjudged else None
        drawn = self._padded_drawn(index, frame) if self._boxed else None
        key = rng.integers(0, 2**32, 2, np.uint32)
        return Sample(view, tags, seeds, key, np.array(share, np.float32), judged, drawn)

    def _padded_drawn(self, index: int, frame: Frame) -> Drawn:
        example = self.examples[index]
        objects = self._drawn.get(index, Objects.of([], [], []))
        boxes = (to_edges(objects.boxes) / ([example.width, example.height] * 2)).astype(np.float32)
        if frame.flipped:
            boxes[:, [0, 2]] = 1 - boxes[:, [2, 0]]

        parts = (boxes, objects.labels.astype(np.int32), objects.difficult, np.ones(len(boxes), bool))
        return Drawn._make([*(pad_rows(part, self._drawn_rows) for part in parts), np.array(index in self._drawn)])

    def _plan(self, choices_of_rows: int) -> tuple[list[Size], list[int]]:
        """Shapes and numbers of rows that make at most `train.max_shapes` pairs."""
        sizes = np.array([[frame.size for frame in self.frames(e)] for e in self.examples])
        counts = self.counts
        if self.slots > 1:  # a round takes the shape that encloses its images, so plan for typical rounds
            rng = np.random.default_rng(0)
            count = 4096
            images = rng.integers(len(sizes), size=(count, self.slots))
            scales = rng.integers(sizes.shape[1], size=(count, 1 if self.train.same_scale else self.slots))
            sizes = np.vstack([sizes[images, scales].max(axis=1), sizes.max(axis=(0, 1))])
            counts = np.append(counts[images].max(axis=1), counts.max())
        rows = plan_rows(counts.tolist(), choices_of_rows)
        return plan_shapes(map(tuple, sizes.reshape(-1, 2).tolist()), self.train.max_shapes // len(rows)), rows
