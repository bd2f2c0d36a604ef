"""The flags of `oicr evaluate`."""

from typing import Any

from oicr_jax.cli.flags.common import (
    CHECKPOINT,
    DATA,
    FAST,
    PROPOSALS,
    add_command,
    add_hosts,
    add_names,
    add_tile,
    path,
)
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    parser = add_command(commands, "evaluate", "Measure mAP and CorLoc.", "test.flip=False")
    source = parser.add_mutually_exclusive_group(required=True)
    add = parser.add_argument
    source.add_argument("--ckpt", action="append", type=path, metavar="DIR", help=CHECKPOINT)
    source.add_argument(
        "--detections", type=path, metavar="DIR", help="score the VOC result files in DIR; needs --data"
    )
    add_names(parser, source)
    add("--data", metavar="PATH", help=f"{DATA} (default: the run's)")
    add(
        "--split",
        metavar="NAME",
        help="both metrics on this split (default: mAP on the test split, CorLoc on the training split)",
    )
    boxes = parser.add_mutually_exclusive_group().add_argument
    boxes("--proposals", metavar="PATH", help=f"{PROPOSALS} (default: the run's for its own data, else found anew)")
    boxes("--fast", action="store_true", help=FAST)
    add_tile(parser)
    add("--json", type=path, metavar="FILE", help="write the figures there, as fractions")
    add("--report", type=path, metavar="DIR", help="write DIR/index.html, with curves, a diagnosis and a gallery")
    add("--out", type=path, metavar="DIR", help="write the result files to DIR/results (default: in the first --ckpt)")
    add_reading(parser)
    add_hosts(parser)
