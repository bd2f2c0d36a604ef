"""Prints an evaluation's figures, and writes its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oicr_jax.base import console, saving
from oicr_jax.base.errors import InputError
from oicr_jax.evaluation import summary
from oicr_jax.evaluation.report import report_output
from oicr_jax.evaluation.result_files import results_output
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.detections import FINAL


class Places(NamedTuple):
    """Where the user wants each output, if anywhere."""

    json: Path | None = None
    report: Path | None = None
    out: Path | None = None


def present(results: Sequence[SplitResult], title: str, places: Places, home: Path | None = None) -> dict[str, Any]:
    """Gives the figures as `--json` holds them.

    `home` takes the outputs that have no place of their own: a detector's result files, and the report of data with
    tags alone. With none, they are not written.
    """
    dataset = results[0].dataset
    columns = summary.columns_of(results)
    quality = results[0].box_quality()
    figures = summary.as_json(columns) | quality

    for caveat in results[0].caveats():
        console.say(caveat)
    if verdicts := results[0].verdicts():
        figures["by_photo"] = verdicts.figures()
        summary.print_by_photo(figures["by_photo"], dataset.description, with_classes=not dataset.has_boxes)
    summary.print_table(columns)
    summary.print_box_quality(quality)

    asked = {}
    unasked = {}
    if places.json:
        asked[f"Figures: {places.json}"] = saving.json_file(places.json, figures)

    if places.report:
        asked[f"Report: {places.report / 'index.html'}"] = report_output(places.report, title, results, columns)
    elif home and dataset.annotated and not dataset.has_boxes:
        folder = (places.out or home) / "report"
        unasked[f"Report: {folder / 'index.html'}"] = report_output(folder, title, results, columns)

    if home:
        splits = [(result.dataset, result.detections[FINAL]) for result in results]
        output, entry_points = results_output(places.out or home, splits)
        is_asked = places.out or not dataset.annotated
        (asked if is_asked else unasked)[f"Results: {', '.join(map(str, entry_points))}"] = output

    saving.save(list(asked.values()))
    for message in asked:
        console.say(message)
    for message, output in unasked.items():
        _save_if_possible(output, message)
    return figures


def _save_if_possible(output: saving.Output, message: str) -> None:
    """What nobody asked for is no reason to fail."""
    try:
        saving.save([output])
    except InputError as error:
        console.warn(f"going on without this evaluation's {output.kind}. {error}")
    else:
        console.say(message)
