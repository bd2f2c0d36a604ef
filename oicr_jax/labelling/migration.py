"""Reads the results of a folder in format version 1, whose journal names no photo. Its detections.json does."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from oicr_jax.base import files, limits
from oicr_jax.base.cache import digest
from oicr_jax.base.ledger import Ledger
from oicr_jax.base.text import fold
from oicr_jax.labelling.exports import FORMATS
from oicr_jax.labelling.exports.prediction import PERSON
from oicr_jax.labelling.items import Item, content_of, place_of, stamp_of
from oicr_jax.labelling.journal import Entry, Job
from oicr_jax.labelling.layout import Layout


def entries_of_version_1(
    layout: Layout, written: Ledger, named: Mapping[str, Item], classes: Sequence[str]
) -> list[Entry]:
    """`named` are this run's files by place, whose tags went into the keys that tell whether a photo has changed."""
    if not written.is_ours(layout.detections):
        return []
    plan = files.read_json(layout.plan, limits.JSON_BYTES)
    results = files.read_json(layout.detections, limits.JSON_BYTES)
    videos = {video.pop("file"): video for video in results.get("videos", ())}
    formats = [name for name in plan["formats"] if name in FORMATS]
    keys = {*_keys(layout)}

    by_model = {d["label"] for image in results["images"] if not _is_checked(image) for d in image["detections"]}
    known = [name for name in results["classes"] if name in classes or name in by_model]
    job = Job.of(known, settings=None, release="version 1", threshold=0)

    contents: dict[str, str] = {}
    entries = []
    for image in results["images"]:
        record = _record(image)
        item = _item(image, record, layout)._replace(video=videos.get(image["file"]))
        if _key(plan["job"], item, named.get(item.place, item)) in keys:
            contents[item.place] = contents.get(item.place) or content_of(Path(item.path))
            item = item._replace(content=contents[item.place])
        else:
            item = item._replace(stamp=[0], content="unknown")  # which no file has

        paths = [layout.picture(item.stem), *layout.crops(item.stem, record["names"])]
        images = {layout.name(path): "" for path in paths if written.lists(path)}
        entries.append(Entry(item, job, record, images, has_metadata={}, exported=formats))
    return entries


def _is_checked(image: dict[str, Any]) -> bool:
    return image.get("labelled_by") == PERSON


def _record(image: dict[str, Any]) -> dict[str, Any]:
    columns = {"boxes": "box", "scores": "score", "names": "label"}
    arrays = {name: [detection[key] for detection in image["detections"]] for name, key in columns.items()}
    return {"height": image["height"], "width": image["width"]} | arrays


def _item(image: dict[str, Any], record: dict[str, Any], layout: Layout) -> Item:
    path = Path(image["file"])
    drawn = {"boxes": record["boxes"], "names": record["names"], "difficult": [False] * len(record["names"])}
    return Item(
        path=image["file"],
        file=image["file"],
        place=place_of(path, layout.folder),
        stamp=stamp_of(path),
        stem=image["picture"].removesuffix(".jpg"),
        drawn=drawn if _is_checked(image) else None,
        frame=image.get("frame"),
        seconds=image.get("seconds"),
    )


def _keys(layout: Layout) -> Iterator[str]:
    with contextlib.suppress(OSError, ValueError, KeyError), layout.journal.open("rb") as file:
        yield from (json.loads(line)["key"] for line in file)


def _key(job: str, item: Item, tagged: Item) -> str:
    stamp = " ".join(map(str, item.stamp[:2]))
    tags, unjudged = (names and sorted(map(fold, names)) for names in (tagged.tags, tagged.unjudged))
    return digest(job, [item.file, item.stem, stamp, tags, item.frame, item.seconds, unjudged, None])[:32]
