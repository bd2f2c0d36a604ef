"""The flags of `oicr` and its subcommands."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

_READING = {
    "file_column": ("TITLE", "the column of file names, by its title or its number from 1"),
    "tag_column": ("TITLE", "the column of tags, or several with commas; with no table, `folders` or `keywords`"),
    "tag_separator": ("TEXT", "what stands between a cell's tags: any text, `space` or `none`"),
    "encoding": ("NAME", "of the label files, such as shift_jis, gbk or cp1251"),
}
_DATA = "a table of tags, a labelling tool's export, photos with keywords, a folder of classes, or tfds:voc/2007"
_CONFIG = "a config file, or a shipped name: photos, demo, voc07_vgg16, ..."
_PROPOSALS = "a .mat or .pkl file, or a folder of them"
_CHECKPOINT = "a workdir (its newest step), one step, or an export or its hub name; several make an ensemble"
_FAST = "with a DINOv2 detector, do without Selective Search, which takes most of the time"
_OVERRIDES = "--config.KEY=VALUE changes a setting, as in --config.{}. configs/voc07_vgg16.py lists them."


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The flags, with each --config.KEY=VALUE under `overrides`."""
    parser, rest, overrides, remaining = build_parser(), [], {}, iter(arguments)
    for argument in remaining:
        if argument.startswith("--config."):
            key, equals, value = argument.removeprefix("--config.").partition("=")
            overrides[key] = value if equals else next(remaining, "")
        else:
            rest.append(argument)
    flags = parser.parse_args(rest)
    flags.overrides = overrides
    return flags


def data_settings(flags: argparse.Namespace) -> dict[str, str]:
    """The config keys that say how to read the data, where this command line sets them."""
    given = {f"data.{name}": getattr(flags, name) or flags.overrides.get(f"data.{name}") for name in _READING}
    return {key: value for key, value in given.items() if value}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("oicr", description="Trains an object detector from photos that have only tags.")
    commands = parser.add_subparsers(dest="command", required=True)
    for add in (
        _add_check,
        _add_doctor,
        _add_train,
        _add_evaluate,
        _add_predict,
        _add_export,
        _add_proposals,
        _add_cache,
    ):
        add(commands)
    return parser


def _command(commands: Any, name: str, summary: str, override: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name, help=summary, description=summary, epilog=_OVERRIDES.format(override), allow_abbrev=False
    )


def _add_check(commands: Any) -> None:
    parser = _command(commands, "check", "Show what would be read from a dataset.", "data.test_split=val")
    parser.add_argument("--data", required=True, metavar="PATH", help=_DATA)
    parser.add_argument("--json", type=_path, metavar="FILE", help="write each photo's tags there, and what is skipped")
    _add_reading(parser)


def _add_doctor(commands: Any) -> None:
    summary = "Check this machine, see that a config fits on it, and measure how long its run will take."
    parser = _command(commands, "doctor", summary, "model.dtype=bfloat16")
    parser.add_argument("--config", default="voc07_vgg16", metavar="FILE", help=f"{_CONFIG} (default: voc07_vgg16)")
    _add_inputs(parser)
    _add_reading(parser)


def _add_train(commands: Any) -> None:
    parser = _command(commands, "train", "Train a detector, or resume its training.", "train.steps=1000")
    add = parser.add_argument
    add("--config", required=True, metavar="FILE", help=_CONFIG)
    add("--workdir", type=_path, metavar="DIR", help="where the run is kept (default: runs/<config's name>)")
    _add_inputs(parser)
    add("--teacher", action="append", metavar="DIR", help=f"for Fast R-CNN, whose top boxes to learn: {_CHECKPOINT}")
    _add_reading(parser)
    _add_hosts(parser)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="PATH", help=_DATA)
    add(
        "--weights",
        metavar="SOURCE",
        help="a DINOv2 hub name or folder, VGG weights (.pth, .safetensors, .npz, .caffemodel) or none "
        "(default: download the config's)",
    )
    add(
        "--preprocessing",
        choices=("auto", "torchvision", "caffe"),
        help="the input that the weights expect (default: auto)",
    )
    add("--proposals", metavar="PATH", help=f"{_PROPOSALS} (default: found as the config says)")


def _add_evaluate(commands: Any) -> None:
    parser = _command(commands, "evaluate", "Measure mAP and CorLoc.", "test.flip=False")
    source, add = parser.add_mutually_exclusive_group(required=True), parser.add_argument
    source.add_argument("--ckpt", action="append", type=_path, metavar="DIR", help=_CHECKPOINT)
    source.add_argument(
        "--detections", type=_path, metavar="DIR", help="score the VOC result files in DIR; needs --data"
    )
    add("--data", metavar="PATH", help=f"{_DATA} (default: the run's)")
    add(
        "--split",
        metavar="NAME",
        help="both metrics on this split (default: mAP on the test split, CorLoc on the training split)",
    )
    boxes = parser.add_mutually_exclusive_group().add_argument
    boxes("--proposals", metavar="PATH", help=f"{_PROPOSALS} (default: the run's for its own data, else found anew)")
    boxes("--fast", action="store_true", help=_FAST)
    add("--json", type=_path, metavar="FILE", help="write the figures there, as fractions")
    add("--report", type=_path, metavar="DIR", help="write DIR/index.html, with curves, a diagnosis and a gallery")
    add("--out", type=_path, metavar="DIR", help="write the result files to DIR/results (default: in the first --ckpt)")
    _add_reading(parser)
    _add_hosts(parser)


def _add_predict(commands: Any) -> None:
    parser = _command(commands, "predict", "Draw boxes on photos or videos, and export them.", "test.scales=480")
    add = parser.add_argument
    add("photos", nargs="*", type=_path, help="photos, videos, and folders of photos (default: the photos of --tags)")
    add("--ckpt", action="append", required=True, type=_path, metavar="DIR", help=_CHECKPOINT)
    add(
        "--out",
        type=_path,
        default=Path("found"),
        metavar="DIR",
        help="for detections.json and the pictures (default: found)",
    )
    add("--fast", action="store_true", help=_FAST)
    add("--threshold", type=float, metavar="SCORE", help="the lowest score to keep (default: the checkpoint's)")
    add(
        "--format",
        action="append",
        choices=("coco", "voc", "yolo", "label-studio"),
        help="also export a dataset to DIR/<format>; may be repeated",
    )
    add("--tags", "--data", metavar="PATH", help="the photos' tags, as for `train --data`: box only the tagged classes")
    add("--every", type=int, default=1, metavar="N", help="of a video, take every Nth frame (default: 1)")
    _add_reading(parser)
    _add_hosts(parser)


def _add_export(commands: Any) -> None:
    add = _command(commands, "export", "Write a detector as a small folder to share.", "test.flip=False").add_argument
    add("--ckpt", action="append", required=True, type=_path, metavar="DIR", help="a workdir or one step")
    add("--out", required=True, type=_path, metavar="DIR", help="an empty folder, or an earlier export")
    add("--with-backbone", action="store_true", help="include the backbone even if it is on the hub, for use offline")


def _add_cache(commands: Any) -> None:
    summary = "Show what is cached and how large it is, or clear it."
    add = commands.add_parser("cache", help=summary, description=summary, allow_abbrev=False).add_argument
    add("--clear", nargs="*", action="extend", metavar="KIND", help="delete these kinds (default: all but weights)")
    add("--unused-days", type=float, default=0, metavar="N", help="only what has not been used for N days")


def _add_proposals(commands: Any) -> None:
    summary = "Compute proposals ahead of time, or check and convert a file of them."
    parser = _command(commands, "proposals", summary, "proposals.search_size=400")
    add = parser.add_argument
    add("--data", metavar="PATH", help=_DATA)
    add(
        "--config",
        default="voc07_vgg16",
        metavar="FILE",
        help="whose search settings to use (default: those of every config but demo)",
    )
    add("--split", metavar="NAME", help="only this split (default: the training and the test split)")
    add("--proposals", metavar="PATH", help=f"import these in place of searching: {_PROPOSALS}")
    add("--out", type=_path, metavar="DIR", help="also write a .mat file for each split there, for --proposals")
    _add_reading(parser)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data", "Needed only where a refusal asks for one.")
    for name, (metavar, meaning) in _READING.items():
        group.add_argument(f"--{name.replace('_', '-')}", default="", metavar=metavar, help=meaning)


def _add_hosts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several hosts", "Under SLURM's srun these are found by themselves.").add_argument
    add("--coordinator", metavar="HOST:PORT", help="the address of host 0")
    add("--num-hosts", type=int, metavar="N", help="how many processes take part; 1 runs alone under SLURM too")
    add("--host-id", type=int, metavar="I", help="this one's number, from 0")


def _path(text: str) -> Path:
    return Path(text).expanduser()
