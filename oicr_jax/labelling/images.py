"""The JPEG files that are made from one photo: its picture with boxes, its copy for exports, and its crops."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from oicr_jax.base.errors import InputError
from oicr_jax.data import metadata, photos
from oicr_jax.data.picture import Picture
from oicr_jax.data.windows import sharp_enough
from oicr_jax.inference import drawing, fonts, geometry
from oicr_jax.inference.detections import Detections
from oicr_jax.labelling import people
from oicr_jax.labelling.items import Item

PICTURE_SIDE = 4096  # pixels; a larger photo is drawn at this size
COPY_QUALITY = 95
_OBJECT_PIXELS = 48  # along a usual object in a picture, so that a count can be checked by eye


@dataclasses.dataclass(frozen=True)
class Photo:
    item: Item
    picture: Picture
    hidden: people.Boxes = ()  # blurred in all that is made from it

    def with_boxes(self, found: Detections) -> bytes:
        """A person's boxes are drawn with no score."""
        with _encoding(self.item):
            pixels = drawing.thumbnail(self._shown(self._sharp_for(found)), PICTURE_SIDE)
            found = found.scaled(max(pixels.shape[:2]) / max(self.picture.size))
            if self.item.drawn is None:
                return drawing.jpeg(found.draw(pixels))

            names = fonts.class_captions(found.classes)
            captions = [names[label] for label in found.labels]
            return drawing.jpeg(drawing.draw_boxes(pixels, found.boxes, captions, found.labels))

    def for_exports(self, keeps_metadata: bool = False) -> bytes:
        """Many tools ignore EXIF, so an export holds pixels that need none. An upright JPEG is not encoded again."""
        path = Path(self.item.path)
        if self.item.frame is None and not self.hidden:
            content = photos.read_bytes(path)
            if stripped := metadata.stripped(content):
                return content if keeps_metadata else stripped

        with _encoding(self.item):
            encoded = drawing.jpeg(self._full_size(), COPY_QUALITY)
        return metadata.with_exif_of(path, encoded) if keeps_metadata and self.item.frame is None else encoded

    def crops(self, found: Detections) -> list[bytes]:
        """What each box holds, at the photo's full size."""
        last = np.tile(np.array(self.picture.size[::-1]) - 1, 2)
        corners = np.clip(np.round(found.boxes).astype(int), 0, last)
        with _encoding(self.item):
            pixels = self._full_size()
            parts = (pixels[y1 : max(y1, y2) + 1, x1 : max(x1, x2) + 1] for x1, y1, x2, y2 in corners)
            return [drawing.jpeg(part, COPY_QUALITY) for part in parts]

    def _sharp_for(self, found: Detections) -> Picture:
        if not len(found):
            return self.picture
        usual_length = float(np.median(geometry.sides(found.boxes).max(axis=1)))
        return sharp_enough(self.picture, max(usual_length, 1), _OBJECT_PIXELS)

    def _full_size(self) -> np.ndarray:
        return self._shown(Picture.read(Path(self.item.path)) if self.picture.is_reduced else self.picture)

    def _shown(self, picture: Picture) -> np.ndarray:
        return people.blurred(picture, self.hidden) if self.hidden else picture.pixels


@contextlib.contextmanager
def _encoding(item: Item) -> Iterator[None]:
    try:
        yield
    except (MemoryError, cv2.error):
        raise InputError(
            f"{item.path}: too large to save as a JPEG, which needs memory for two copies of its pixels and takes at "
            "most 65,500 a side. Scale it down."
        ) from None
