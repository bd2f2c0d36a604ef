"""What a folder stores about its results as a whole."""

from collections.abc import Mapping
from typing import NamedTuple

from oicr_jax.base import files, limits
from oicr_jax.base.errors import reading
from oicr_jax.labelling.layout import Layout

FORMAT_VERSION = 2  # of the plan and the journal


class Plan(NamedTuple):
    format_version: int = FORMAT_VERSION
    root: str = ""  # the folder from which photos' names start, as a path from --out
    failed: Mapping[str, str] = {}  # a message by place


def read_plan(layout: Layout) -> Plan:
    if not layout.plan.exists():
        return Plan()
    with reading(layout.plan, "the plan of an earlier run", "Upgrade oicr-jax, or choose another --out."):
        stored = files.read_json(layout.plan, limits.JSON_BYTES)
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"format version {version} is newer than this release reads ({FORMAT_VERSION})")
        return Plan(**{key: stored[key] for key in Plan._fields if key in stored})
