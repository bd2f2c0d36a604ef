"""report.html: one page with no script and nothing to fetch, whose size does not follow the number of photos."""

import base64
from pathlib import Path

import jinja2
import numpy as np

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.data.cards import clock_time
from oicr_jax.inference import drawing
from oicr_jax.labelling import videos
from oicr_jax.labelling.events import Record
from oicr_jax.labelling.items import is_unchanged
from oicr_jax.labelling.overview import Overview

_MOST_CLASSES = 40
_MOST_CAMERAS = 200
_READ_AT = 1000  # pixels of a photo's longer side
_CROP_SIDE = 280
_QUALITY = 80
_MARGIN = 0.15  # of a box's size, on each side


def page(overview: Overview, gap: float) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: console.printable(value) if type(value) is str else value,
    )
    environment.filters |= {"thousands": "{:,}".format, "clock": clock_time}
    text = environment.get_template("report.html").render(
        overview=overview,
        gap=f"{gap:g}",
        classes=[name for name, _ in overview.events.most_common(_MOST_CLASSES)],
        cameras=sorted(name for name, _ in overview.files_by_camera.most_common(_MOST_CAMERAS)),
        doubtful=[(record, _crop(record)) for record in overview.most_doubtful],
    )
    return text.encode()


def _crop(record: Record) -> str:
    """A JPEG in base 64. It is "" if it could show a person, or if the photo is gone."""
    item = record.capture.item
    if record.may_show_people or record.best.box is None or not is_unchanged(item):
        return ""
    try:
        pixels = _pixels(Path(item.path), record.best.frame)
    except InputError:
        return ""

    start, size = np.reshape(record.best.box, (2, 2)) * pixels.shape[1::-1]
    left, top = np.maximum(start - _MARGIN * size - 1, 0).astype(int)
    right, bottom = (start + (1 + _MARGIN) * size + 1).astype(int)
    crop = drawing.thumbnail(pixels[top:bottom, left:right], _CROP_SIDE)
    return base64.b64encode(drawing.jpeg(crop, _QUALITY)).decode()


def _pixels(path: Path, frame: int | None) -> np.ndarray:
    if frame is None:
        return photos.read_photo(path, _READ_AT)
    with videos.FrameReader() as frames:
        return frames.read(path, frame)
