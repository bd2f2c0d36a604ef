"""Camtrap DP: the package that was labelled, with the model's observations after those that it had."""

import bisect
import collections
import datetime
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oicr_jax.base import files as base_files
from oicr_jax.base import limits
from oicr_jax.base.cache import digest
from oicr_jax.base.text import fold
from oicr_jax.data.readers.camtrap import BOX
from oicr_jax.inference.detections import UNKNOWN
from oicr_jax.labelling.captures import OBJECT, PERSON, VEHICLE, Sighting, seconds_of
from oicr_jax.labelling.exports.prediction import Files, Season, csv_line
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.packages import DESCRIPTOR, Package

NAME = "camtrap-dp"
INDEXES = (DESCRIPTOR, "deployments.csv", "media.csv", "observations.csv")

_US = "oicr-jax"
_TYPES = {OBJECT: "animal", UNKNOWN: "unknown", PERSON: "human", VEHICLE: "vehicle"}
_COLUMNS = (  # the standard fixes their order
    *("observationID", "deploymentID", "mediaID", "eventID", "eventStart", "eventEnd", "observationLevel"),
    *("observationType", "cameraSetupType", "scientificName", "count", "lifeStage", "sex", "behavior", "individualID"),
    *("individualPositionRadius", "individualPositionAngle", "individualSpeed", *BOX, "classificationMethod"),
    *("classifiedBy", "classificationTimestamp", "classificationProbability", "observationTags", "observationComments"),
)

Row = dict[str, Any]


def files(season: Season) -> Files:
    package = season.package
    assert package is not None
    taxa = package.scientific_names
    seen = {
        sighting.name for capture in season.captures for sighting in capture.sightings if sighting.verdict == OBJECT
    }
    new_taxa = [{"scientificName": name} for name in sorted(seen) if fold(name) not in taxa]

    resources = [*map(_resource, package.descriptor["resources"])]
    changes = {"resources": resources, "taxonomic": [*(package.descriptor.get("taxonomic") or ()), *new_taxa]}
    yield DESCRIPTOR, base_files.json_chunks(package.descriptor | changes)

    columns = [*dict.fromkeys([*_COLUMNS, *next(iter(package.observations.values()), ())])]
    rows = itertools.chain(_kept(package), _of_media(season, taxa), _of_events(season, package, taxa))
    cells = ([row.get(column, "") for column in columns] for row in rows)
    yield "observations.csv", map(csv_line, itertools.chain([columns], cells))

    for name in _other_files(package):
        yield name, base_files.read_limited(package.folder / name, limits.TABLE_BYTES)


def _resource(resource: Row) -> Row:
    if resource["name"] != "observations":
        return resource
    kept = {key: value for key, value in resource.items() if key not in ("bytes", "hash", "dialect")}
    return kept | {"path": "observations.csv", "encoding": "utf-8"}


def _other_files(package: Package) -> list[str]:
    """The tables and schemas that it names, if they lie in its folder."""
    named = [resource.get(key) for resource in package.descriptor["resources"] for key in ("path", "schema")]
    names = {name for name in (*named, package.descriptor.get("profile")) if isinstance(name, str)}
    paths = {name: package.folder / name for name in sorted(names - {DESCRIPTOR, "observations.csv"})}
    inside = [name for name, path in paths.items() if package.folder.resolve() in path.resolve().parents]
    return [name for name in inside if paths[name].is_file() and not Path(name).anchor and ".." not in name]


def _kept(package: Package) -> Iterator[Row]:
    """Ours of an earlier run make way."""
    return (row for row in package.observations.values() if row.get("classifiedBy") != _US)


def _of_media(season: Season, taxa: dict[str, str]) -> Iterator[Row]:
    for capture in season.captures:
        item = capture.item
        if not item.medium or capture.failure:
            continue

        row = _row(item, item.time or "", item.time or "") | {"mediaID": item.medium, "observationLevel": "media"}
        if not capture.sightings:
            method = "human" if item.is_answered else "machine"
            observations = [{"observationType": "blank", "classificationMethod": method}]
        elif capture.frames:  # a box could not say which frame it is of
            observations = [_observation(best, most, taxa) for best, most in capture.tallies()]
        else:
            observations = [_observation(s, 1, taxa) | _box(s) for s in capture.sightings]
        for number, observation in enumerate(observations, 1):
            yield row | observation | {"observationID": f"{_US}-{item.medium}-{number}"}


def _of_events(season: Season, package: Package, taxa: dict[str, str]) -> Iterator[Row]:
    """Analyses add these up, so an event that the package has classified gets none."""
    classified = _Spans(row for row in _kept(package) if _classifies_event(row))
    for record in season.records:
        item = record.capture.item
        if item.medium and not classified.overlap(item.camera, record.start, record.end):
            event = f"{_US}-{digest(item.camera, record.start)[:12]}"
            ids = {"eventID": event, "observationID": f"{event}-{digest(item.medium, record.best.label)[:8]}"}
            row = _row(item, record.start, record.end) | ids | {"observationLevel": "event"}
            yield row | _observation(record.best, record.count, taxa)


def _classifies_event(row: Row) -> bool:
    return row.get("observationLevel") == "event" and row.get("observationType") != "unclassified"


class _Spans:
    """The times of some observations, at each deployment."""

    def __init__(self, rows: Iterator[Row]) -> None:
        spans = collections.defaultdict(list)
        for row in rows:
            spans[row["deploymentID"]].append((seconds_of(row["eventStart"]), seconds_of(row["eventEnd"])))
        self._starts = {camera: sorted(start for start, _ in own) for camera, own in spans.items()}
        self._ends = {camera: sorted(end for _, end in own) for camera, own in spans.items()}

    def overlap(self, camera: str, start: str, end: str) -> bool:
        begun = bisect.bisect_right(self._starts.get(camera, []), seconds_of(end))
        ended = bisect.bisect_left(self._ends.get(camera, []), seconds_of(start))
        return begun > ended


def _row(item: Item, start: str, end: str) -> Row:
    start, end = (datetime.datetime.fromisoformat(time).isoformat(timespec="seconds") for time in (start, end))
    return {"deploymentID": item.camera, "eventStart": start, "eventEnd": end, "classifiedBy": _US}


def _observation(sighting: Sighting, count: int, taxa: dict[str, str]) -> Row:
    row: Row = {"observationType": _TYPES[sighting.verdict], "count": count, "classificationMethod": "human"}
    if not sighting.is_answered:
        row |= {"classificationMethod": "machine", "classificationProbability": min(sighting.score, 1)}

    name = taxa.get(fold(sighting.name), sighting.name)
    if sighting.verdict == UNKNOWN:
        return row | {"observationTags": f"nearest:{name}"}
    return row | {"scientificName": name} if sighting.verdict == OBJECT else row


def _box(sighting: Sighting) -> Row:
    return dict(zip(BOX, sighting.box, strict=True)) if sighting.box and min(sighting.box[2:]) else {}
