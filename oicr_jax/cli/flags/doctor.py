"""The flags of `oicr doctor`."""

from typing import Any

from oicr_jax.cli.flags.common import CONFIG, add_command, add_inputs
from oicr_jax.cli.flags.reading import add_reading


def add_to(commands: Any) -> None:
    summary = "Check this machine, see that a config fits on it, and measure how long its run will take."
    parser = add_command(commands, "doctor", summary, "model.dtype=bfloat16")
    parser.add_argument("--config", default="voc07_vgg16", metavar="FILE", help=f"{CONFIG} (default: voc07_vgg16)")
    add_inputs(parser)
    add_reading(parser)
