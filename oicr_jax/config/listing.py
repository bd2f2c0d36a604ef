"""Makes docs/reference/settings.md from the configs' values and comments.

python -m oicr_jax.config.listing > docs/reference/settings.md
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.config import config_files, flatten, run_config_file

_ASSIGNMENT = re.compile(r"^ +(?:config\.)?(?P<key>[\w.]+) = .*?  # (?P<comment>.*)$", re.MULTILINE)
_ON_THE_BASE = 'load_config("base")'
_INTRODUCTION = """\
# Settings

`--config.KEY=VALUE` changes a setting, as in `--config.train.steps=1000`. After training, only the settings under
`test`, `proposals` and `data`, with `model.dtype` and `deterministic`, can still change.

`python -m oicr_jax.config.listing` makes this page from the files in `configs/`. The other configs there start from
one of these and state what differs. Every config also accepts the keys of `voc07_vgg16`, used or not."""


def page() -> str:
    files = config_files()
    recipes = {name: path for name, path in files.items() if _ON_THE_BASE in path.read_text(encoding="utf-8")}
    values = {name: flatten(run_config_file(path)) for name, path in recipes.items()}
    shared = [*flatten(run_config_file(files["base"]))]

    lines = [_INTRODUCTION, "", "## Shared settings", "", *_table(shared, values, files["base"])]
    for name, path in recipes.items():
        own = [key for key in values[name] if key not in shared]
        lines += ["", f"## Settings of `{name}`", "", *_table(own, {"value": values[name]}, path)]
    return "\n".join(lines) + "\n"


def _table(keys: list[str], columns: dict[str, dict[str, Any]], path: Path) -> Iterator[str]:
    source = path.read_text(encoding="utf-8")
    comments = {match["key"]: match["comment"] for match in _ASSIGNMENT.finditer(source)}

    yield _row(["key", *columns, "meaning"])
    yield _row(["---"] * (len(columns) + 2))
    for key in keys:
        if key not in ("name", "base"):  # these two are set, not chosen
            shown = [_shown(values[key]) for values in columns.values()]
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
