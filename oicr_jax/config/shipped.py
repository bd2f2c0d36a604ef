"""The configs that come with the package."""

import runpy
from pathlib import Path

from ml_collections import ConfigDict

BASE = "base"  # the others start from it

_PACKAGE = Path(__file__).parents[1]


def shipped_configs() -> dict[str, Path]:
    """By name, such as "demo" or "ablations/k0"."""
    return {name: path for name, path in config_files().items() if name != BASE}


def config_files() -> dict[str, Path]:
    """The shipped configs and their base. A wheel carries them; a checkout has them in configs/."""
    in_wheel = _PACKAGE / "shipped_configs"
    folder = in_wheel if in_wheel.is_dir() else _PACKAGE.parent / "configs"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.py"))}


def run_config_file(path: Path) -> ConfigDict:
    """Just what the file gives."""
    return runpy.run_path(str(path))["get_config"]()
