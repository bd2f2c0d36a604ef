"""Makes docs/reference/settings.md from the configs' values and comments.

python -m oicr_jax.config.listing > docs/reference/settings.md
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.config.scope import CHANGEABLE_LATER, scopes
from oicr_jax.config.shipped import BASE, config_files, run_config_file
from oicr_jax.config.values import flatten

_ASSIGNMENT = re.compile(r"^ +(?:config\.)?(?P<key>[\w.]+) = .*?  # (?P<comment>.*)$", re.MULTILINE)
_NOT_TAKEN = "n/a"
_INTRODUCTION = """\
# Settings

`--config.KEY=VALUE` changes a setting, as in `--config.train.steps=1000`. [The method](method.md) explains the terms.

A config's name decides its recipe, and each recipe has one column here. `photos` is `owl`, and the other configs start
from `voc07_vgg16` and state what differs. A setting that is marked {not_taken}, or that stands in another
recipe's table, is refused with the name of the config that takes it.

Training fixes most settings. `evaluate` and `predict` can still change these:
{changeable}.

`python -m oicr_jax.config.listing` makes this page from the files in `configs/`."""


def page() -> str:
    files = config_files()
    taken = {scope.name: scope.taken for scope in scopes()}
    shared = [*flatten(run_config_file(files[BASE]))]
    changeable = ", ".join(f"`{key}*`" if key.endswith(".") else f"`{key}`" for key in CHANGEABLE_LATER)

    lines = [_INTRODUCTION.format(not_taken=_NOT_TAKEN, changeable=changeable)]
    lines += ["", "## Shared settings", "", *_table(shared, taken, files[BASE])]
    for name, values in taken.items():
        own = [key for key in values if key not in shared]
        lines += ["", f"## Settings of `{name}`", "", *_table(own, {"value": values}, files[name])]
    return "\n".join(lines) + "\n"


def _table(keys: list[str], columns: dict[str, dict[str, Any]], path: Path) -> Iterator[str]:
    source = path.read_text(encoding="utf-8")
    comments = {match["key"]: match["comment"] for match in _ASSIGNMENT.finditer(source)}

    yield _row(["key", *columns, "meaning"])
    yield _row(["---"] * (len(columns) + 2))
    for key in keys:
        if key not in ("name", "base"):  # these two are set, not chosen
            shown = [_shown(values[key]) if key in values else _NOT_TAKEN for values in columns.values()]
            yield _row([f"`{key}`", *shown, _meaning(key, comments, path)])


def _meaning(key: str, comments: dict[str, str], path: Path) -> str:
    """The key's own comment, or its group's."""
    for name in (key, key.rpartition(".")[0]):
        if name in comments:
            return comments[name]
    raise ValueError(f"{path}: the line that sets {key} needs a comment that says what it means")


def _shown(value: Any) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"`{text}`" if text else ""


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(page(), end="")
