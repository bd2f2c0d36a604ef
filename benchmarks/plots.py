"""The docs' line plots, as small SVG files that come out the same each time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Line = tuple[Sequence[float], Sequence[float]]


def line_plot(lines: Mapping[str, Line], x_title: str, y_title: str) -> Axes:
    axes = Figure(figsize=(6.4, 3.6), layout="constrained").subplots()
    for name, (xs, ys) in lines.items():
        axes.plot(xs, ys, marker="o", label=name)

    axes.set(xlabel=x_title, ylabel=y_title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def save(axes: Axes, path: Path) -> None:
    assert isinstance(axes.figure, Figure)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        axes.figure.savefig(path, metadata={"Date": None})
