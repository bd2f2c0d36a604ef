"""The figures of an evaluation, as JSON and as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from oicr_jax.base import console
from oicr_jax.data.example import UNSPLIT, Dataset
from oicr_jax.evaluation import metrics
from oicr_jax.evaluation.by_photo import Verdicts, headlines
from oicr_jax.evaluation.coco import coco_precisions
from oicr_jax.evaluation.metrics import PerClass
from oicr_jax.evaluation.thresholded import count_errors, kept_figures
from oicr_jax.inference.detections import FINAL, Detections

NAMES = "names"  # the head, where a detector has one, that knows the classes by their names and has seen no tag
STRICT_IOU = 0.75
KEPT_BY = {"threshold": "the default threshold", "best_threshold": "the best threshold", "with_tags": "predict --tags"}

# A metric -> its JSON keys for the mean and for the classes.
_KEYS = {
    "AP": ("mAP", "AP"),
    "AP50": ("mAP50", "AP50"),
    "CorLoc": ("CorLoc", "class_CorLoc"),
    "classification AP": ("classification_mAP", "classification_AP"),
}


@dataclass(frozen=True)
class SplitResult:
    dataset: Dataset
    detections: dict[str, list[Detections]]  # by head; FINAL is the detector's own
    gives_ap: bool = True
    gives_corloc: bool = True
    paper: dict[str, dict[str, float]] = field(default_factory=dict)
    threshold: float | None = None  # the detector's default, where there is a detector
    boxed_photos: int = 0  # how many photos' boxes the detector learnt from, through `--boxes`

    def curves(self, head: str = FINAL) -> dict[str, metrics.Curve | None]:
        curves = metrics.detection_curves if self.dataset.has_boxes else metrics.classification_curves
        return curves(self.dataset, self.detections[head])

    def figures(self, head: str = FINAL) -> dict[str, PerClass]:
        dataset = self.dataset
        figures = {}
        if self.gives_ap and dataset.annotated:
            if not dataset.has_boxes:
                figures["classification AP"] = metrics.average_precisions(self.curves(head))
            elif dataset.metric == "coco":
                figures["AP"], figures["AP50"] = coco_precisions(dataset, self.detections[head])
            else:
                figures["AP"] = metrics.average_precisions(self.curves(head), dataset.metric == "voc07")

        if self.gives_corloc and dataset.has_boxes:
            figures["CorLoc"] = metrics.corloc(dataset, self.detections[head])
        return figures

    def verdicts(self) -> Verdicts | None:
        if self.threshold is None or not self.dataset.annotated:
            return None
        return Verdicts.of(self.dataset, self.detections[FINAL], self.threshold)

    def box_quality(self) -> dict[str, Any]:
        """JSON's further keys: AP at an IoU of 0.75, and how good the boxes and counts are that `predict` keeps."""
        dataset = self.dataset
        if not (self.gives_ap and dataset.annotated and dataset.has_boxes):
            return {}

        found = self.detections[FINAL]
        curves = metrics.detection_curves(dataset, found, STRICT_IOU)
        strict = metrics.average_precisions(curves, dataset.metric == "voc07")
        quality: dict[str, Any] = {"mAP75": metrics.mean(strict), "AP75": strict}
        if unboxed := metrics.unboxed_photos(dataset):
            quality["unboxed_photos"] = unboxed

        if self.threshold is not None:
            errors = count_errors(dataset, found, self.threshold)
            quality["kept"] = kept_figures(dataset, found, self.threshold)
            quality["count_error"] = sum(errors.values())
            quality["class_count_error"] = errors
        return quality

    def caveats(self) -> list[str]:
        """What a reader must know before the figures."""
        where = self.dataset.description
        caveats = []
        if not self.dataset.annotated:
            caveats.append(
                f"The boxes were not measured: {where} has no annotations, so there is no mAP. "
                "Its result files are for the evaluation server."
            )
        elif not self.dataset.has_boxes:
            caveats.append(
                f"The boxes were not measured: {where} has tags, but no boxes to compare with, so there is no mAP. "
                "These figures judge whole photos by their tags, and can be perfect while every box is wrong. "
                "To judge the boxes, look at the report's gallery."
            )
        elif unboxed := metrics.unboxed_photos(self.dataset):
            counts = console.some([f"{name} {count:,}" for name, count in unboxed.items()], 10)
            caveats.append(f"Photos that have a class's tag but no box of it are left out of its figures: {counts}.")

        if self.boxed_photos:
            photos = "1 photo" if self.boxed_photos == 1 else f"{self.boxed_photos:,} photos"
            caveats.append(f"Besides tags, this detector learnt from the boxes of {photos} (--boxes).")
        return caveats


@dataclass(frozen=True)
class Column:
    metric: str
    split: str
    values: PerClass
    paper: dict[str, float] | None = None
    names_alone: "Column | None" = None  # the same figures for the head NAMES

    @property
    def mean(self) -> float | None:
        return metrics.mean(self.values)

    @property
    def title(self) -> str:
        return self.metric if self.split == UNSPLIT else f"{self.metric} ({self.split})"

    @property
    def where(self) -> str:
        return "the data" if self.split == UNSPLIT else f"the {self.split} split"

    def with_mean(self) -> list[float | None]:
        return [*self.values.values(), self.mean]

    def gains(self) -> list[float | None]:
        """What the tags added to the name alone: for each class, and last to the mean."""
        if not self.names_alone:
            return []
        pairs = zip(self.with_mean(), self.names_alone.with_mean(), strict=True)
        return [None if final is None or alone is None else final - alone for final, alone in pairs]


def columns_of(results: Sequence[SplitResult], head: str = FINAL) -> list[Column]:
    columns = []
    for result in results:
        split = result.dataset.split
        alone = result.figures(NAMES) if head == FINAL and NAMES in result.detections else {}
        for metric, values in result.figures(head).items():
            names_alone = Column(metric, split, alone[metric]) if alone else None
            columns.append(Column(metric, split, values, result.paper.get(metric), names_alone))
    return columns


def as_json(columns: Sequence[Column]) -> dict[str, Any]:
    """Fractions. What could not be measured is null."""
    summary: dict[str, Any] = {"mAP": None, "CorLoc": None, "AP": {}, "class_CorLoc": {}}
    summary |= _by_key(columns)
    summary["splits"] = {_KEYS[column.metric][0]: column.split for column in columns}
    if alone := [column.names_alone for column in columns if column.names_alone]:
        summary["names_alone"] = _by_key(alone)
    return summary


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.1f}"


def signed_percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:+z.1f}"


def print_table(columns: Sequence[Column]) -> None:
    if not columns:
        return

    first = columns[0]
    cells = {"class": [*first.values, "mean"]}
    for column in columns:
        cells[console.printable(column.title)] = [percent(value) for value in column.with_mean()]
        if column is first and first.names_alone:
            cells["name alone"] = [percent(value) for value in first.names_alone.with_mean()]
            cells["tags added"] = [signed_percent(gain) for gain in first.gains()]
    console.table(list(cells), list(zip(*cells.values(), strict=True)))

    for column in columns:
        if absent := [name for name, value in column.values.items() if value is None]:
            console.say(f"Absent from {column.where}, so not in the mean {column.metric}: {console.some(absent)}")


def print_by_photo(figures: dict[str, Any], where: str, with_classes: bool) -> None:
    console.say(f"By photo, in {where}, at the threshold that `oicr predict` uses:")
    for count, words in headlines(figures):
        console.say(f"  {count} {words}.")

    if with_classes:
        rows = [
            [name, f"{photos:,}", percent(figures["precision"][name]), percent(figures["recall"][name])]
            for name, photos in figures["photos"].items()
        ]
        console.table(["class", "photos", "precision", "recall"], rows)


def print_box_quality(quality: dict[str, Any]) -> None:
    if quality:
        console.say(f"mAP at an IoU of 0.75: {percent(quality['mAP75'])}")
    if "kept" not in quality:
        return

    rows = []
    for rule, figures in quality["kept"].items():
        count_error = f"{quality['count_error']:.2f}" if rule == "threshold" else ""
        rows.append([KEPT_BY[rule], *map(percent, figures.values()), count_error])
    console.table(["boxes kept by", "precision", "recall", "F1", "count error"], rows)
    console.say("The count error is how many objects too many or too few are counted in a photo, on average.")


def _by_key(columns: Sequence[Column]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for column in columns:
        mean_key, class_key = _KEYS[column.metric]
        figures[mean_key] = column.mean
        figures[class_key] = column.values
    return figures
