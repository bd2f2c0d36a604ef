"""What the flags of several commands share."""

import argparse
from pathlib import Path
from typing import Any

from oicr_jax.base.errors import InputError

DATA = "a table of tags, a labelling tool's export, photos with keywords, a folder of classes, or tfds:voc/2007"
CONFIG = "a config file, or a shipped name: photos, demo, voc07_vgg16, ..."
PROPOSALS = "a .mat or .pkl file, or a folder of them"
CHECKPOINT = "a workdir (its newest step), one step, or an export or its hub name; several make an ensemble"
FAST = "give up some accuracy for speed: a smaller picture, or for the config dinov2 no Selective Search"
DESCRIBE = 'English words for classes whose names OWL-ViT would not know, one a line, as in "VUVU: red fox"'
_OVERRIDES = "--config.KEY=VALUE changes a setting, as in --config.{}. docs/reference/settings.md lists them."


def add_command(commands: Any, name: str, summary: str, override: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name, help=summary, description=summary, epilog=_OVERRIDES.format(override), allow_abbrev=False
    )


def add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="PATH", help=DATA)
    add(
        "--weights",
        metavar="SOURCE",
        help="the hub name or folder of an OWL-ViT or a DINOv2, VGG weights (.pth, .safetensors, .npz, .caffemodel) "
        "or none (default: download the config's)",
    )
    add(
        "--preprocessing",
        choices=("auto", "torchvision", "caffe"),
        help="the input that the weights expect (default: auto)",
    )
    add("--proposals", metavar="PATH", help=f"{PROPOSALS} (default: found as the config says)")


def add_names(parser: argparse.ArgumentParser, detectors: Any) -> None:
    """`detectors` is the group of flags of which one chooses the detector."""
    detectors.add_argument(
        "--classes", metavar="NAMES", help='detect by English names, with no training, as in "raccoon, kangaroo"'
    )
    parser.add_argument("--describe", metavar="FILE", help=f"with --classes: {DESCRIBE}")
    parser.add_argument("--weights", metavar="SOURCE", help="with --classes: the hub name or folder of another OWL-ViT")


def check_names(flags: argparse.Namespace) -> None:
    for name in ("describe", "weights"):
        if flags.classes is None and getattr(flags, name):
            raise InputError(f"--{name}: a trained detector has its own. Pass it to `oicr train`, or use --classes.")


def pixels_or_off(text: str) -> int | str:
    return text if text == "off" else int(text)


def add_tile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tile",
        type=pixels_or_off,
        metavar="PIXELS",
        help="also detect in overlapping tiles of this side, such as 1024, or with `off` in none (default: the "
        "default recipe decides for each photo, and the others take none)",
    )


def add_hosts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several hosts", "Under SLURM's srun these are found by themselves.").add_argument
    add("--coordinator", metavar="HOST:PORT", help="the address of host 0")
    add("--num-hosts", type=int, metavar="N", help="how many processes take part; 1 runs alone under SLURM too")
    add("--host-id", type=int, metavar="I", help="this one's number, from 0")


def path(text: str) -> Path:
    return Path(text).expanduser()
