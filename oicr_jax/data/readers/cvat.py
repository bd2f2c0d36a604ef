"""CVAT's own XML, "CVAT for images"."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from oicr_jax.base.errors import reading
from oicr_jax.base.text import fold
from oicr_jax.data.readers.listing import Box, Entry, Listing, rectangle
from oicr_jax.data.readers.names import split_in
from oicr_jax.data.readers.source import Source, parse_xml


class Cvat(Listing):
    format = "CVAT XML"

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        return source.having((".xml",), r"<annotations[\s>]")

    def entries(self) -> Iterator[Entry]:
        for path, file_split in self.splits_by_file().items():
            with reading(path, "CVAT's XML", 'Export it again as "CVAT for images".'):
                root, finder = parse_xml(self.source.text(path)), self.source.finder_for(path)
                if root.find("track") is not None:
                    raise ValueError("it holds the tracks of a video")
                subsets = {fold(image.get("subset", "")) for image in root.findall("image")}
                has_splits = len(subsets) > 1 and any(split_in([subset]) for subset in subsets)
                for image in root.findall("image"):
                    name, subset = image.attrib["name"], fold(image.get("subset", ""))
                    where, split = f'{path}, image "{name}"', subset or "all" if has_splits else file_split
                    shapes = [(shape.attrib["label"], _box(shape)) for shape in image if "label" in shape.attrib]
                    yield Entry(
                        where,
                        finder.find(name, where, split_in([split])),
                        split,
                        [label for label, box in shapes if not box],
                        [box for _, box in shapes if box],
                        (int(image.get("height", 0)), int(image.get("width", 0))),
                    )


def _box(shape: Element) -> Box | None:
    """None for a tag."""
    if outline := _outline(shape):
        return Box.around(shape.attrib["label"], outline)
    marks = [point for part in shape.iter() for point in _points(part)]  # a skeleton holds its points
    return Box.mark(shape.attrib["label"], marks) if marks else None


def _points(shape: Element) -> list[tuple[float, float]]:
    pairs = (point.split(",") for point in shape.get("points", "").split(";") if point)
    return [(float(x), float(y)) for x, y in pairs]


def _outline(shape: Element) -> list[tuple[float, float]]:
    """Of a shape that has an area. A tag, a point, a line or a skeleton has none."""

    def numbers(*names: str) -> list[float]:
        return [float(shape.attrib[name]) for name in names]

    degrees = float(shape.get("rotation", 0))
    if shape.tag == "box":
        x1, y1, x2, y2 = numbers("xtl", "ytl", "xbr", "ybr")
        return rectangle(x1, y1, x2 - x1, y2 - y1, degrees, pivot=0.5)
    if shape.tag == "ellipse":
        x, y, rx, ry = numbers("cx", "cy", "rx", "ry")
        return rectangle(x - rx, y - ry, 2 * rx, 2 * ry, degrees, pivot=0.5)
    if shape.tag == "mask":
        return rectangle(*numbers("left", "top", "width", "height"))
    return _points(shape) if shape.tag == "polygon" else []
