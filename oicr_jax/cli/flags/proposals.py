"""The flags of `oicr proposals`."""

from typing import Any

from oicr_jax.cli.flags.common import DATA, PROPOSALS, add_command, path
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    summary = "Compute proposals ahead of time, or check and convert a file of them."
    parser = add_command(commands, "proposals", summary, "proposals.search_size=400")
    add = parser.add_argument
    add("--data", metavar="PATH", help=DATA)
    add(
        "--config",
        default="voc07_vgg16",
        metavar="FILE",
        help="whose search settings to use (default: those of every config but demo)",
    )
    add("--split", metavar="NAME", help="only this split (default: the training and the test split)")
    add("--proposals", metavar="PATH", help=f"import these in place of searching: {PROPOSALS}")
    add("--out", type=path, metavar="DIR", help="also write a .mat file for each split there, for --proposals")
    add_reading(parser)
