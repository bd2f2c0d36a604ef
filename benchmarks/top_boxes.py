"""Draws each head's top box, with a row for each photo and a column for each head, as the paper's figures do.

python -m benchmarks.top_boxes RUN top-boxes.jpg --photo bus.jpg bus --photo ...
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from oicr_jax.base import runtime
from oicr_jax.data.picture import Picture, Query
from oicr_jax.inference.detections import FINAL
from oicr_jax.models.hidden import refinement_names
from oicr_jax.recipes.loading import load_predictor

_PANEL = (2.6, 2.0)  # in inches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--photo", nargs=2, action="append", required=True, metavar=("FILE", "CLASS"))
    flags = parser.parse_args()
    runtime.configure()

    predictor = load_predictor([flags.run])
    heads = ("midn", *refinement_names(predictor.config.model.refinements), FINAL)
    figure = Figure(figsize=(_PANEL[0] * len(heads), _PANEL[1] * len(flags.photo)), layout="constrained")
    rows = figure.subplots(len(flags.photo), len(heads), squeeze=False)

    for row, (file, name) in zip(rows, flags.photo, strict=True):
        picture = Picture.read(Path(file), None)
        found = predictor.detect(Query(picture), with_heads=True)
        for axes, head in zip(row, heads, strict=True):
            best = found[head].best_of_each_class()
            left, top, right, bottom = best.xyxy[best.names.index(name)]
            axes.imshow(picture.pixels)
            axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color="lime", linewidth=2))
            axes.set_axis_off()

    for axes, head in zip(rows[0], heads, strict=True):
        axes.set_title("the detector" if head == FINAL else head)
    figure.savefig(flags.out)


if __name__ == "__main__":
    main()
