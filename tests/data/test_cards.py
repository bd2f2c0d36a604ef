import struct
from pathlib import PurePath

import pytest
from PIL import ExifTags, Image

from oicr_jax.data import cards

HYPERFIRE = b"\x01\xf1\x03\x00" + bytes(18) + struct.pack("<6H", 7, 6, 5, 4, 3, 2012) + bytes(100)


@pytest.mark.parametrize(
    ("path", "folders"),
    [
        ("site/cam1/DCIM/100RECNX/IMG.JPG", ["site", "cam1"]),
        ("cam1/101_BTCF/IMG.JPG", ["cam1"]),
        ("../2025/cam1/dcim/10040512/IMG.JPG", ["2025", "cam1"]),
        ("20240501/101North/IMG.JPG", ["20240501", "101North"]),
        ("DCIM/100EK113/IMG.JPG", []),
    ],
)
def test_a_cards_own_folders_are_left_out(path, folders):
    assert cards.named_folders(PurePath(path)) == folders


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
@pytest.mark.parametrize(
    ("tags", "time"),
    [
        ({"DateTimeOriginal": "2024:05:01 06:07:08", "DateTime": "2025:01:01 00:00:00"}, "2024-05-01 06:07:08"),
        ({"DateTimeOriginal": "2024/5/1  6:07\0"}, "2024-05-01 06:07:00"),
        ({"DateTime": "2024:05:01 06:07:08"}, "2024-05-01 06:07:08"),
        ({"MakerNote": HYPERFIRE, "DateTime": "2025:01:01 00:00:00"}, "2012-04-03 05:06:07"),
        ({"DateTimeOriginal": "0000:00:00 00:00:00", "DateTime": "2025:01:01 00:00:00"}, ""),
        ({"DateTimeOriginal": "    :  :     :  :  "}, ""),
        ({}, ""),
    ],
)
def test_the_time_is_the_cameras(tags, time, suffix, tmp_path):
    exif = Image.Exif()
    for name, value in tags.items():
        (exif if name == "DateTime" else exif.get_ifd(ExifTags.IFD.Exif))[ExifTags.Base[name]] = value
    Image.new("RGB", (8, 8)).save(photo := tmp_path / f"a{suffix}", exif=exif.tobytes())
    assert cards.time_taken(photo) == time


def test_a_damaged_photo_has_no_time(tmp_path):
    (tmp_path / "a.jpg").write_text("not a photo")
    assert cards.time_taken(tmp_path / "a.jpg") == cards.time_taken(tmp_path / "gone.jpg") == ""
