"""An evaluation's figures on the terminal."""

from collections.abc import Sequence
from typing import Any

from oicr_jax.base import console
from oicr_jax.evaluation.summary import KEPT_BY, Column, SplitResult, percent, signed_percent


def print_figures(result: SplitResult, columns: Sequence[Column], quality: dict[str, Any]) -> None:
    """`result` is the first split's, and `quality` its `box_quality`."""
    for caveat in result.caveats():
        console.say(caveat)
    print_table(columns)
    print_box_quality(quality)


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
