"""LabelMe: a JSON file for each photo."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.base.errors import reading
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.source import Source

_RESERVED = ("__ignore__", "_background_")


class LabelMe(Listing):
    format = "LabelMe"
    unlisted = "has no JSON file"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        return source.having((".json",), r'"(shapes|imagePath|imageData)"\s*:')

    def entries(self) -> Iterator[Entry]:
        source = self.source
        photos: dict[Path, Path] = {}
        for path, split in source.splits_by_folder(self.paths).items():
            with reading(path, "LabelMe's JSON", "Save it again from LabelMe."):
                content = source.json(path)
                stated = content.get("imagePath") or ""
                photo = source.photo_for(path, stated, str(path), stated)
                if photos.setdefault(photo, path) != path:
                    raise ValueError(f"it is for {photo}, as {photos[photo]} is")
                shapes = [shape for shape in content["shapes"] if shape["label"] not in _RESERVED and shape["points"]]
                flags = [name for name, is_set in (content.get("flags") or {}).items() if is_set]
                tags = [name for name in flags if name not in _RESERVED]
                size = int(content.get("imageHeight") or 0), int(content.get("imageWidth") or 0)
                yield Entry(str(path), photo, split, tags, [*map(_box, shapes)], size)


def _box(shape: dict[str, Any]) -> Box:
    kind = shape.get("shape_type") or "polygon"
    points = shape["points"]
    if kind in ("point", "points", "line", "linestrip"):
        return Box.mark(shape["label"], points)
    if kind == "circle":
        x, y = points[0]
        radius = math.dist(*points)
        points = rectangle(x - radius, y - radius, 2 * radius, 2 * radius)
    return Box.around(shape["label"], points)
