"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from oicr_jax.base import console, saving
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.evaluation import diagnosis
from oicr_jax.evaluation.by_photo import headlines
from oicr_jax.evaluation.diagnosis import HIT, UNKNOWN, TopBox
from oicr_jax.evaluation.metrics import Curve
from oicr_jax.evaluation.summary import KEPT_BY, NAMES, Column, SplitResult, columns_of, percent, signed_percent
from oicr_jax.evaluation.thresholded import doubted_tags
from oicr_jax.inference import drawing
from oicr_jax.inference.detections import FINAL

_THUMBNAIL_SIDE = 280
_TILES_PER_ROW = 4
_JOURNEYS = 6


def report_output(folder: Path, title: str, results: Sequence[SplitResult], columns: Sequence[Column]) -> saving.Output:
    page = _render(title, results, columns).encode()
    return saving.Output("report", "--report", folder, {folder / "index.html": lambda: page})


def _render(title: str, results: Sequence[SplitResult], columns: Sequence[Column]) -> str:
    first = results[0]  # the test split, where there is one
    located = next((result for result in results if result.gives_corloc and result.dataset.has_boxes), None)
    heads = sorted(set(first.detections) - {FINAL}, key=_place_in_training)
    curves = first.curves() if first.dataset.annotated else {}
    verdicts = first.verdicts()
    return _template().render(
        title=title,
        caveats=first.caveats(),
        datasets=[result.dataset for result in results],
        classes=first.dataset.classes,
        columns=columns,
        by_photo=verdicts and verdicts.figures(),
        confusion=verdicts and verdicts.confusion(),
        quality=first.box_quality(),
        kept_by=KEPT_BY,
        heads={_title(head): columns_of(results, head) for head in heads},
        curves={name: _polyline(curve) for name, curve in curves.items() if curve},
        outcomes=located and _outcome_shares(located),
        outcome_names=diagnosis.OUTCOMES,
        journeys=_journeys(first, heads) if len(heads) > 1 else [],
        doubts=_doubts(results[-1]),  # the training split, where there is one
        gallery=_gallery(first),
    )


def _place_in_training(head: str) -> tuple[int, str]:
    return {NAMES: 0, "midn": 1, "fast_rcnn": 3}.get(head, 2), head


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: console.printable(value) if type(value) is str else value,
    )
    environment.filters["headlines"] = headlines
    environment.filters["percent"] = percent
    environment.filters["signed_percent"] = signed_percent
    return environment.get_template("report.html")


def _title(head: str) -> str:
    titles = {NAMES: "name alone", "midn": "MIDN", "fast_rcnn": "Fast R-CNN"}
    return titles.get(head, head.replace("_", " "))


def _polyline(curve: Curve) -> str:
    """In a 100 x 100 box with y pointing down."""
    heights = np.append(curve.envelope(), 0)[np.searchsorted(curve.recall, np.arange(101) / 100)]
    return " ".join(f"{x},{100 - 100 * height:.1f}" for x, height in enumerate(heights))


def _outcome_shares(result: SplitResult) -> dict[str, Any]:
    counts: dict[int, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for top in diagnosis.top_boxes(result.dataset, result.detections[FINAL]):
        counts[-1][top.outcome] += 1
        counts[top.label][top.outcome] += 1

    rows = []
    for label, count in sorted(counts.items()):
        name = result.dataset.classes[label] if label >= 0 else "all classes"
        shares = [count[outcome] / count.total() for outcome in diagnosis.OUTCOMES]
        rows.append((name, count.total(), shares))
    return {"where": result.dataset.description, "rows": rows}


def _journeys(result: SplitResult, heads: Sequence[str]) -> list[list[dict[str, Any]]]:
    """Images whose top box the later heads put right, and one where they lose it."""
    by_head = [
        {(top.image, top.label): top for top in diagnosis.top_boxes(result.dataset, result.detections[head])}
        for head in heads
    ]
    paths = [[tops[key] for tops in by_head] for key in by_head[0] if all(key in tops for tops in by_head)]
    paths.sort(key=lambda path: ((path[0].outcome == HIT) - (path[-1].outcome == HIT), -path[-1].score))
    one_a_class = list({path[0].label: path for path in reversed(paths)}.values())
    chosen = [path for path in paths if any(path is other for other in one_a_class)][: _JOURNEYS - 1]
    chosen += [path for path in paths[-1:] if path[0].outcome == HIT != path[-1].outcome]
    return [
        [_tile(result, top) | {"head": _title(head)} for head, top in zip(heads, path, strict=True)] for path in chosen
    ]


def _doubts(result: SplitResult) -> list[dict[str, Any]]:
    if result.threshold is None or not result.dataset.annotated:
        return []
    tiles = []
    for doubt in doubted_tags(result.dataset, result.detections[FINAL], result.threshold):
        found = result.detections[FINAL][doubt.image]
        box = next(iter(found.boxes[found.labels == doubt.label]), np.zeros(4))
        top = TopBox(doubt.image, doubt.label, box, doubt.score, UNKNOWN)
        tiles.append(_tile(result, top) | {"head": "wrong tag?" if doubt.is_tagged else "missing tag?"})
    return tiles


def _gallery(result: SplitResult) -> dict[str, dict[str, list[dict[str, Any]]]]:
    """For each class, the most confident hits and misses. Without boxes, the most and least confident."""
    by_class = collections.defaultdict(list)
    for top in sorted(diagnosis.top_boxes(result.dataset, result.detections[FINAL]), key=lambda top: -top.score):
        by_class[top.label].append(top)
    gallery = {}
    for label, tops in sorted(by_class.items()):
        rows = {"Hits": [t for t in tops if t.outcome == HIT], "Misses": [t for t in tops if t.outcome != HIT]}
        if tops[0].outcome == UNKNOWN:
            rows = {"Most confident": tops, "Least confident": tops[_TILES_PER_ROW:][::-1]}
        gallery[result.dataset.classes[label]] = {
            title: [_tile(result, top) for top in row[:_TILES_PER_ROW]] for title, row in rows.items()
        }
    return gallery


def _tile(result: SplitResult, top: TopBox) -> dict[str, Any]:
    example = result.dataset.examples[top.image]
    truth = example.objects.boxes[example.objects.labels == top.label] if example.objects else []
    return {
        "example": example,
        "jpeg": _thumbnail(example),
        "name": result.dataset.classes[top.label],
        "top": top,
        "truth": truth,
    }


def _thumbnail(example: Example) -> str:
    image = drawing.thumbnail(photos.read_photo(example.photo, _THUMBNAIL_SIDE), _THUMBNAIL_SIDE)
    return base64.b64encode(drawing.jpeg(image, quality=75)).decode()
