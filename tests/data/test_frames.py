"""Boxes on a photo that its EXIF turns: stored as 80 x 40, and shown as 40 x 80."""

import pytest

from tests.data.layouts import examine, jpeg, write
from tests.data.test_dialects import bndbox
from tests.data.test_photos import exif

PHOTOS = {f"{name}.jpg": jpeg(name, exif=exif(6)) for name in "ab"}
FITS_BOTH = [4, 8, 14, 38]


def coco(boxes, tool):
    return {
        "x.json": {
            "images": [{"id": name, "file_name": f"{name}.jpg", "width": 80, "height": 40} for name in "ab"],
            "categories": [{"id": 0, "name": "crack"}],
            "annotations": [
                {"image_id": name, "category_id": 0, "bbox": [x1, y1, x2 - x1, y2 - y1]}
                for name, (x1, y1, x2, y2) in zip("ab", boxes, strict=True)
            ],
            "info": {"contributor": tool},
        }
    }


def voc(boxes, tool):
    about = f"<owner><name>{tool}</name></owner><size><width>80</width><height>40</height></size>"
    annotation = f"<annotation>{about}<object><name>crack</name>{{}}</object></annotation>"
    return {
        f"{name}.xml": annotation.format(bndbox(x1 + 1, y1 + 1, x2, y2))
        for name, (x1, y1, x2, y2) in zip("ab", boxes, strict=True)
    }


@pytest.mark.parametrize("labels", [coco, voc])
@pytest.mark.parametrize(
    ("other_box", "tool", "expected"),
    [
        (FITS_BOTH, "Label Studio", [4, 8, 13, 37]),
        ([5, 50, 30, 78], "", [4, 8, 13, 37]),  # only the upright photo has room for it
        ([50, 5, 78, 30], "", [2, 4, 31, 13]),
        (FITS_BOTH, "", [2, 4, 31, 13]),
    ],
)
def test_boxes_are_turned_only_if_they_were_drawn_on_the_stored_pixels(labels, other_box, tool, expected, tmp_path):
    found = examine(write(tmp_path, labels([FITS_BOTH, other_box], tool) | PHOTOS)).as_json()
    assert found["boxes"][f"{tmp_path}/a.jpg"] == [{"class": "crack", "box": expected}]
