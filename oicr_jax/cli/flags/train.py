"""The flags of `oicr train`."""

from typing import Any

from oicr_jax.cli.flags.common import CHECKPOINT, CONFIG, DESCRIBE, FAST, add_command, add_hosts, add_inputs, path
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    parser = add_command(commands, "train", "Train a detector, or resume its training.", "train.steps=1000")
    add = parser.add_argument
    add("--config", required=True, metavar="FILE", help=CONFIG)
    add("--workdir", type=path, metavar="DIR", help="where the run is kept (default: runs/<config's name>)")
    add_inputs(parser)
    add(
        "--boxes",
        metavar="PATH",
        help="a person's boxes for some of the photos, in any form with boxes that --data takes",
    )
    add("--describe", metavar="FILE", help=DESCRIBE)
    add("--fast", action="store_true", help=f"{FAST}. The run then detects that way too")
    add("--teacher", action="append", metavar="DIR", help=f"for Fast R-CNN, whose top boxes to learn: {CHECKPOINT}")
    add_reading(parser)
    add_hosts(parser)
