"""Which settings each recipe takes. Those of another recipe are refused, never ignored."""

import runpy
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config.shipped import BASE, config_files, run_config_file, shipped_configs
from oicr_jax.config.values import flatten

# What the keys start with that a trained detector lets its user change.
CHANGEABLE_LATER = (
    "test.",
    "proposals.",
    "data.",
    "model.dtype",
    "model.precision",
    "model.grid_share",
    "deterministic",
)

_ON_THE_BASE = f'load_config("{BASE}")'


class Scope(NamedTuple):
    """A recipe's first config: one that starts from the base itself."""

    name: str
    values: dict[str, Any]  # by dotted key
    unused: tuple[str, ...]  # the file's UNUSED: the base's keys, or its sections, that the recipe has no use for

    @property
    def taken(self) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if not self.leaves_out(key)}

    def leaves_out(self, key: str) -> bool:
        return key in self.unused or key.partition(".")[0] in self.unused


def scopes() -> list[Scope]:
    found = []
    for name, path in shipped_configs().items():
        if _ON_THE_BASE in path.read_text(encoding="utf-8"):
            module = runpy.run_path(str(path))
            found.append(Scope(name, flatten(module["get_config"]()), module.get("UNUSED", ())))
    return found


def refuse_foreign(config: ConfigDict, keys: Iterable[str]) -> None:
    """Refuses those of `keys` that other recipes take, and the config's own does not."""
    known = scopes()
    own = _scope_of(config, known)
    taken = own.taken if own else flatten(config)
    for key in keys:
        takers = [f"--config {scope.name}" for scope in known if key in scope.taken]
        if takers and key not in taken:
            raise InputError(
                f"config.{key}: the recipe of {config.name} has no such setting. "
                f"Leave it out, or train with {' or '.join(takers)}."
            )


def check_fits_recipe(config: ConfigDict) -> None:
    """For what a config file has set. A fork's recipe that has no first config of its own is not checked."""
    if own := _scope_of(config, scopes()):
        values = flatten(config)
        _check_has(values, own.values, own.name, f"the config {config.name}")
        refuse_foreign(config, [key for key, value in values.items() if (key, value) not in own.values.items()])


def check_has_shared_keys(config: ConfigDict, path: Path) -> None:
    _check_has(flatten(config), flatten(run_config_file(config_files()[BASE])), "voc07_vgg16", path)


def _check_has(values: dict[str, Any], wanted: Iterable[str], start: str, place: object) -> None:
    if missing := [key for key in wanted if key not in values]:
        raise InputError(
            f"{place}: lacks the settings {console.some(missing)}. Start from a shipped config, as in "
            f'load_config("{start}"), and state only what differs.'
        )


def _scope_of(config: ConfigDict, known: list[Scope]) -> Scope | None:
    return next((scope for scope in known if scope.values["recipe"] == config.recipe), None)
