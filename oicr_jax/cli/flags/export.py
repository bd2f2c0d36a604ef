"""The flags of `oicr export`."""

from typing import Any

from oicr_jax.cli.flags.common import add_command, path


def add_to(commands: Any) -> None:
    add = add_command(
        commands, "export", "Write a detector as a small folder to share.", "test.flip=False"
    ).add_argument
    add("--ckpt", action="append", required=True, type=path, metavar="DIR", help="a workdir or one step")
    add("--out", required=True, type=path, metavar="DIR", help="an empty folder, or an earlier export")
    add("--with-backbone", action="store_true", help="include the backbone even if it is on the hub, for use offline")
