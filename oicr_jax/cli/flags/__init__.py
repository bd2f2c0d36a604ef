"""The flags of `oicr`, one file a command. None of them imports JAX, so `--help` is quick."""

import argparse
import importlib
from collections.abc import Sequence

from oicr_jax import __version__

COMMANDS = ("check", "doctor", "train", "evaluate", "predict", "review", "export", "proposals", "cache")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The flags, with each --config.KEY=VALUE under `overrides`."""
    plain = []
    overrides = {}
    remaining = iter(arguments)
    for argument in remaining:
        if argument.startswith("--config."):
            key, equals, value = argument.removeprefix("--config.").partition("=")
            overrides[key] = value if equals else next(remaining, "")
        else:
            plain.append(argument)

    flags = build_parser().parse_args(plain)
    flags.overrides = overrides
    return flags


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("oicr", description="Trains an object detector from photos that have only tags.")
    parser.add_argument("--version", action="version", version=f"oicr-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in COMMANDS:
        importlib.import_module(f"{__name__}.{name}").add_to(commands)
    return parser
