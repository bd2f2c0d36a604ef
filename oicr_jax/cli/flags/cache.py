"""The flags of `oicr cache`."""

from typing import Any


def add_to(commands: Any) -> None:
    summary = "Show what is cached and how large it is, or clear it."
    add = commands.add_parser("cache", help=summary, description=summary, allow_abbrev=False).add_argument
    add("--clear", nargs="*", action="extend", metavar="KIND", help="delete these kinds (default: all but weights)")
    add("--unused-days", type=float, default=0, metavar="N", help="only what has not been used for N days")
