"""The flags of `oicr predict`."""

from argparse import BooleanOptionalAction
from pathlib import Path
from typing import Any

from oicr_jax.cli.flags.common import CHECKPOINT, FAST, add_command, add_hosts, add_names, add_tile, path
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    parser = add_command(commands, "predict", "Draw boxes on photos or videos, and export them.", "test.scales=480")
    add = parser.add_argument
    add("photos", nargs="*", type=path, help="photos, videos, folders or a Camtrap DP (default: those of --tags)")

    detectors = parser.add_mutually_exclusive_group(required=True)
    detectors.add_argument("--ckpt", action="append", type=path, metavar="DIR", help=CHECKPOINT)
    add_names(parser, detectors)

    add(
        "--out",
        type=path,
        default=Path("found"),
        metavar="DIR",
        help="for detections.json and the pictures; a run adds to what is there (default: found)",
    )
    add("--replace", action="store_true", help="drop the results in DIR of photos that this run does not name")
    add("--fast", action="store_true", help=FAST)
    add_tile(parser)
    add("--batch-size", type=int, metavar="N", help="photos at once on a device (default: 1 on a CPU, 8 on a GPU)")
    add("--threshold", type=float, metavar="SCORE", help="the lowest score to keep (default: the checkpoint's)")
    add(
        "--format",
        action="append",
        choices=("coco", "voc", "yolo", "label-studio", "csv", "megadetector", "camtrap-dp"),
        help="also export a dataset, tables for a spreadsheet or camera-trap results, to DIR/<format>; may be repeated",
    )
    add("--event-gap", type=float, metavar="MINUTES", help="the pause that ends an event at a camera (default: 30)")
    add("--blur-people", action=BooleanOptionalAction, help="in pictures, crops and datasets; later runs keep to it")
    add("--keep-metadata", action="store_true", help="leave EXIF, such as GPS positions, in the photos of a dataset")
    add("--crops", action="store_true", help="also save each object as a photo, in DIR/crops/<class>")
    add("--no-pictures", action="store_true", help="do not draw the boxes on the photos")
    add("--tags", "--data", metavar="PATH", help="the photos' tags, as for `train --data`: box only the tagged classes")
    add("--boxes", metavar="PATH", help="a person's boxes, which are written in place of the model's for those photos")
    add("--every", type=int, metavar="N", help="of a video, take every Nth frame (default: one a second)")
    add_reading(parser)
    add_hosts(parser)
