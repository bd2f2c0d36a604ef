"""The flags of `oicr export`."""

from typing import Any

from oicr_jax.cli.flags.common import add_command, path


def add_to(commands: Any) -> None:
    summary = "Write a detector as a small folder to share, or as an ONNX file."
    add = add_command(commands, "export", summary, "test.flip=False").add_argument
    add("--ckpt", action="append", required=True, type=path, metavar="DIR", help="a workdir or one step")
    add("--out", required=True, type=path, metavar="DIR", help="an empty folder, or an earlier export")
    add("--with-backbone", action="store_true", help="include the backbone even if it is on the hub, for use offline")
    add("--rename", action="append", default=[], metavar="OLD=NEW", help="give a class another name; may be repeated")
    add(
        "--format",
        choices=("folder", "onnx"),
        default="folder",
        help="a folder that --ckpt takes (the default), or DIR/model.onnx, which needs only ONNX Runtime",
    )
    add("--fast", action="store_true", help="with --format onnx, look at a smaller picture, as predict --fast does")
    add("--int8", action="store_true", help="with --format onnx, use 8-bit integers: a smaller and faster file")
