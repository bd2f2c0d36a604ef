"""What a folder stores about its results as a whole."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from oicr_jax.base import files, limits
from oicr_jax.base.errors import reading
from oicr_jax.labelling import items
from oicr_jax.labelling.events import DEFAULT_GAP
from oicr_jax.labelling.items import Failure
from oicr_jax.labelling.layout import Layout

FORMAT_VERSION = 3  # of the plan and the journal


class Plan(NamedTuple):
    format_version: int = FORMAT_VERSION
    root: str = ""  # the folder from which photos' names start, as a path from --out
    failed: Mapping[str, Failure] = {}  # by place
    event_gap: float = DEFAULT_GAP
    blurs: bool = False


def read_plan(layout: Layout) -> Plan:
    if not layout.plan.exists():
        return Plan()
    with reading(layout.plan, "the plan of an earlier run", "Upgrade oicr-jax, or choose another --out."):
        stored = files.read_json(layout.plan, limits.JSON_BYTES)
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"format version {version} is newer than this release reads ({FORMAT_VERSION})")
        plan = Plan(**{key: stored[key] for key in Plan._fields if key in stored})
        return plan._replace(failed={place: _failure(place, own, layout) for place, own in plan.failed.items()})


def write_plan(layout: Layout, plan: Plan) -> None:
    failed = {place: [items.stored(item), message] for place, (item, message) in plan.failed.items()}
    files.write_json(layout.plan, plan._asdict() | {"format_version": FORMAT_VERSION, "failed": failed})


def _failure(place: str, stored: Any, layout: Layout) -> Failure:
    if isinstance(stored, str):  # version 2 has the message alone, which starts with the file
        stored = [{"file": stored.partition(": ")[0], "place": place, "stamp": []}, stored]
    item, message = stored
    return Failure(items.restored(item, layout.folder.resolve()), message)
