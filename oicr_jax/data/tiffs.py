"""TIFFs as drones, satellites and thermal cameras write them: any bands, in any layout, perhaps with gaps."""

import contextlib
import io
import logging
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageOps

from oicr_jax.data import readings

if TYPE_CHECKING:
    from tifffile import TiffPage

# The values of TIFF's tags PhotometricInterpretation, PlanarConfiguration and ExtraSamples.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2
_PLANE_FOR_EACH_BAND = 2
_PREMULTIPLIED_ALPHA, _ALPHA = 1, 2

_NAMED_BAND = re.compile(r'(?i)sample="(\d+)"[^<>]{0,80}>(red|green|blue)<')  # in GDAL's metadata

logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file gets an error in our own words


def is_tiff(content: bytes) -> bool:
    return content.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


@contextlib.contextmanager
def first_page(content: bytes) -> Iterator["TiffPage"]:
    import tifffile  # late, as most photos are JPEGs

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        ends = (start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > len(content):
            raise ValueError("it is cut short")
        yield page


def has_bands(page: "TiffPage") -> bool:
    return page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB) and np.min(page.bitspersample) >= 8


def image_of(page: "TiffPage") -> Image.Image:
    """Red, green and blue if the file says which they are, else the first three bands, else the first alone."""
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]  # [planes, H, W, bands in each]
    bands = np.moveaxis(planes, 0, 2).reshape(page.imagelength, page.imagewidth, -1)
    opacity = _opacity(page, bands)
    colours = _colours(page, bands.shape[2] - (opacity is not None))

    values = bands[..., colours]
    is_gap = _is_gap(page, values)
    if opacity is not None:
        is_gap |= opacity[..., None] == 0
    image = readings.shown(values, is_gap) if colours[1:] else readings.shown(values[..., 0], is_gap[..., 0])

    is_deep = bands.dtype != np.uint8
    is_planar = page.planarconfig == _PLANE_FOR_EACH_BAND and bands.shape[2] > 1
    is_plain = colours == [*range(bands.shape[2] - (opacity is not None))]
    if not is_plain or (is_deep and (is_planar or is_gap.any())):
        image.info["altered"] = b"bands"

    if page.photometric == _WHITE_IS_ZERO:
        image.paste(ImageOps.invert(image))
    if opacity is not None:
        image = _with_opacity(image, opacity, is_premultiplied=_PREMULTIPLIED_ALPHA in page.extrasamples)
    return image


def _opacity(page: "TiffPage", bands: np.ndarray) -> np.ndarray | None:
    """The last band in 8 bits, if it is marked as alpha and looks it. Writers mark any fourth band so, infrared too."""
    if not page.extrasamples or page.extrasamples[-1] not in (_PREMULTIPLIED_ALPHA, _ALPHA):
        return None
    band = bands[..., -1]
    opaque = band.max()
    if ((band == 0) | (band == opaque)).mean() < 0.5:
        return None
    return band if band.dtype == np.uint8 else np.round(band / (opaque or 1) * 255).astype(np.uint8)


def _colours(page: "TiffPage", count: int) -> list[int]:
    metadata = str(page.tags.valueof("GDAL_METADATA", ""))
    named = {colour.lower(): int(band) for band, colour in _NAMED_BAND.findall(metadata)}
    if len(named) == 3:
        return [named["red"], named["green"], named["blue"]]
    return [0, 1, 2] if count >= 3 else [0]


def _is_gap(page: "TiffPage", values: np.ndarray) -> np.ndarray:
    if "GDAL_NODATA" not in page.tags:
        return np.zeros(values.shape, bool)
    return values == values.dtype.type(page.nodata)


def _with_opacity(image: Image.Image, opacity: np.ndarray, is_premultiplied: bool) -> Image.Image:
    mode = image.mode + ("a" if is_premultiplied else "A")
    merged = Image.merge(mode, [*image.split(), Image.fromarray(opacity)]).convert(mode.upper())
    merged.info = image.info
    return merged
