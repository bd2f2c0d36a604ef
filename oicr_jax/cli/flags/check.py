"""The flags of `oicr check`."""

from typing import Any

from oicr_jax.cli.flags.common import DATA, add_command, path
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    parser = add_command(commands, "check", "Show what would be read from a dataset.", "data.test_split=val")
    parser.add_argument("--data", required=True, metavar="PATH", help=DATA)
    parser.add_argument(
        "--json", type=path, metavar="FILE", help="write each photo's tags and boxes there, and what is skipped"
    )
    add_reading(parser)
