"""The flags that say how to read the data."""

import argparse

_READING = {
    "file_column": ("TITLE", "the column of file names, by its title or its number from 1"),
    "tag_column": ("TITLE", "the column of tags, or several with commas; with no table, `folders` or `keywords`"),
    "tag_separator": ("TEXT", "what stands between a cell's tags: any text, `space` or `none`"),
    "encoding": ("NAME", "of the label files, such as shift_jis, gbk or cp1251"),
    "no_tag": ("NAMES", "more names that, like `empty` and `blank`, mean that nothing is there; with commas"),
    "keep_classes": ("NAMES", "names that are classes although they would be dropped, such as `empty`; with commas"),
}


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data", "Needed only where a refusal or the summary asks for one.")
    for name, (metavar, meaning) in _READING.items():
        group.add_argument(f"--{name.replace('_', '-')}", default="", metavar=metavar, help=meaning)


def data_settings(flags: argparse.Namespace) -> dict[str, str]:
    """The config keys that say how to read the data, where this command line sets them."""
    given = {f"data.{name}": getattr(flags, name) or flags.overrides.get(f"data.{name}") for name in _READING}
    return {key: value for key, value in given.items() if value}
