"""An export holds pixels and boxes, and nothing of where its photos were taken or are kept."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms

from oicr_jax.data import metadata
from tests.helpers import blotches, succeeds
from tests.labelling.outputs import EVERYTHING, OUT, SERIAL, contents, new_photo, results

SECRET = SERIAL.encode()


@pytest.fixture
def card(quick):
    new_photo("card/plain.jpg", 1)
    new_photo("card/turned.jpg", 2, Orientation=6)
    new_photo("card/other.png", 3)
    new_photo("card/scan.tif", 4)
    return [*quick, "card"]


def test_no_file_holds_a_position_or_a_serial_number(card):
    succeeds(*card, *EVERYTHING)
    assert not [name for name, content in results().items() if SECRET in content]
    assert not [path for path in OUT.rglob("*.jpg") if Image.open(path).getexif()]
    np.testing.assert_array_equal(Image.open(OUT / "coco/images/plain.jpg"), Image.open("card/plain.jpg"))

    for name in ("coco", "voc", "yolo"):
        assert "4 photos have a person's" in succeeds(*card, "--boxes", OUT / name, "--out", name)


def test_metadata_is_kept_on_request_and_only_then(card):
    succeeds(*card, "--format=coco", "--keep-metadata")
    kept = contents(OUT / "coco/images")
    assert kept["plain.jpg"] == Path("card/plain.jpg").read_bytes()
    for content in kept.values():
        exif = Image.open(io.BytesIO(content)).getexif()
        assert exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude] == (51, 30, 1)
        assert ExifTags.Base.Orientation not in exif

    succeeds(*card, "--format=yolo")
    assert contents(OUT / "coco/images") == kept
    succeeds(*card, "--format=coco")
    assert not [name for name, content in results().items() if SECRET in content]


@pytest.mark.parametrize(
    ("mode", "options"),
    [("RGB", {}), ("L", {"progressive": True}), ("CMYK", {}), ("RGB", {"restart_marker_blocks": 1, "keep_rgb": True})],
)
def test_every_kind_of_note_goes_and_every_pixel_stays(mode, options):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    saved = io.BytesIO()
    image = Image.fromarray(blotches(0)).convert(mode)
    image.save(saved, "JPEG", comment=SECRET, xmp=SECRET, icc_profile=profile, **options)

    note = b"\xff\xed" + (len(SECRET) + 4).to_bytes(2) + b"\xff\xd9" + SECRET
    before, last_scan, after = saved.getvalue().rpartition(b"\xff\xda")
    content = before + note + last_scan + after + SECRET + saved.getvalue()

    stripped = metadata.stripped(content)
    assert SECRET not in stripped
    assert Image.open(io.BytesIO(stripped)).info["icc_profile"] == profile
    np.testing.assert_array_equal(Image.open(io.BytesIO(stripped)), Image.open(saved))
    assert metadata.stripped(stripped) == stripped
    assert metadata.stripped(stripped[:-9]) is None


def test_relative_tags_give_relative_paths(quick, tmp_path):
    Path("tags.csv").write_text("file,tags\nphotos/a.jpg,disc\n")
    succeeds(*quick, "--tags=tags.csv", *EVERYTHING)
    assert (OUT / "csv/counts.csv").read_text().splitlines()[1].startswith("photos/a.jpg,")
    assert not [name for name, content in contents(OUT).items() if content and tmp_path.name.encode() in content]
