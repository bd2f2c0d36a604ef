"""The flags of `oicr review`."""

from typing import Any

from oicr_jax.cli.flags.common import DATA, DESCRIBE, add_command, path
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    summary = "Tag photos, correct boxes, retrain and export, in a local page."
    parser = add_command(commands, "review", summary, "train.steps=1000")
    add = parser.add_argument
    add("photos", nargs="?", type=path, help="a folder of photos (default: the photos of --data)")
    add("--classes", default="", metavar="NAMES", help='what to look for, with commas: "raccoon, kangaroo"')
    add("--describe", default="", metavar="FILE", help=DESCRIBE)
    add("--data", "--tags", metavar="PATH", help=f"tags to start from: {DATA}")
    add(
        "--ckpt",
        action="append",
        default=[],
        metavar="DIR",
        help="a detector to start from, and any more to choose among (default: the classes' names alone)",
    )
    add("--workdir", type=path, metavar="DIR", help="where the review is kept (default: runs/review-<data's name>)")
    add("--config", default="photos", metavar="FILE", help="what Learn trains: `photos`, or your own variant of it")
    add("--weights", default="", metavar="SOURCE", help="another OWL-ViT, by its hub name or its folder")
    add("--port", type=int, default=0, metavar="N", help="the port to listen on (default: the last one, or a free one)")
    add("--no-browser", action="store_true", help="only print the link")
    add_reading(parser)
