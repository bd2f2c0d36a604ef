"""Looking at what `predict` wrote, and a quick stand-in for the network."""

import dataclasses
import json
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from oicr_jax import Detections
from oicr_jax.data import photos
from oicr_jax.inference.stream import Picture
from oicr_jax.labelling.exports import ALL_FORMATS
from tests.data.layouts import examine
from tests.helpers import blotches, fails

OUT = Path("found")
EVERYTHING = ["--crops", *(f"--format={name}" for name in ALL_FORMATS if name != "camtrap-dp")]
SERIAL = "SERIAL-77"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def results(folder=OUT):
    """Its files, less those that say how they came about."""
    return {name: content for name, content in contents(folder).items() if content and ".oicr" not in name}


def refused(*command):
    """The message, once it is seen that nothing has changed."""
    before = contents(OUT)
    message = fails(*command)
    assert contents(OUT) == before
    return message


def images_by_file():
    return {image["file"]: image for image in json.loads((OUT / "detections.json").read_text())["images"]}


def names_by_file():
    return {file: image["picture"] for file, image in images_by_file().items()}


def new_photo(path, seed, **tags):
    """As a trail camera saves one, with its position and its serial number."""
    exif = Image.Exif()
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N", ExifTags.GPS.GPSLatitude: (51.0, 30.0, 1.0)}
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.BodySerialNumber: SERIAL}
    exif.update({ExifTags.Base[name]: value for name, value in tags.items()})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(blotches(seed, 24, 32)).save(path, exif=exif.tobytes())


def read_back(path):
    """All splits of an export, as one."""
    findings = examine(path)
    parts = [*findings.train, *findings.test]
    return dataclasses.replace(parts[0], examples=[example for part in parts for example in part.examples])


class QuickStream:
    """Finds three boxes in a photo, scored 0.9, 0.6 and 0.3, whose places and classes follow from its pixels."""

    def __init__(self, detector, *_, **__):
        self.classes = detector.classes

    def read(self, path):
        return Picture(*photos.read_reduced(path, None))

    def __call__(self, jobs, read):
        for kept, picture in map(read, jobs):
            yield kept, picture and self._detect(picture.pixels)

    def _detect(self, pixels):
        rng = np.random.default_rng(int(pixels.sum()))
        corners = rng.integers(0, 8, (3, 2))
        boxes = np.hstack([corners, corners + rng.integers(3, 8, (3, 2))]).astype(np.float32)
        return Detections(boxes, np.float32([0.9, 0.6, 0.3]), rng.integers(0, len(self.classes), 3), self.classes)
