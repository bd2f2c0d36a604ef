"""`oicr predict`."""

import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from oicr_jax.base import console, hosts
from oicr_jax.base.errors import InputError
from oicr_jax.cli.flags.common import check_names
from oicr_jax.cli.flags.reading import data_settings
from oicr_jax.cli.settings import predictor_from
from oicr_jax.data.boxes import CheckedPhotos, read_boxes
from oicr_jax.data.readers.source import Options
from oicr_jax.inference import tiles
from oicr_jax.inference.predictor import Predictor
from oicr_jax.labelling.overview import Overview
from oicr_jax.labelling.predict import Summary, predict
from oicr_jax.labelling.tags import Tags, read_tags
from oicr_jax.labelling.work import Request
from oicr_jax.recipes.owl.names import names_predictor


def main(flags: Namespace) -> None:
    _check(flags)
    if flags.batch_size is not None:
        flags.overrides["test.batch_size"] = str(flags.batch_size)
    hosts.connect(flags.coordinator, flags.num_hosts, flags.host_id)

    predictor = predictor_from(flags) if flags.ckpt else _from_names(flags)
    tags, boxes = _labels(flags, predictor.classes) if hosts.is_first() else (None, None)
    predictor.cache_traces()
    if predictor.advice:
        console.say(predictor.advice)

    request = Request(
        formats=sorted({*(flags.format or ())}),
        pictures=not flags.no_pictures,
        crops=flags.crops,
        every=flags.every,
        keeps_metadata=flags.keep_metadata,
        replaces=flags.replace,
        event_gap=flags.event_gap,
        blurs=flags.blur_people,
    )
    done = predict(predictor, flags.photos, flags.out, request, flags.threshold, tags, boxes)
    if done is not None:
        _report(done, flags)


def _check(flags: Namespace) -> None:
    if not flags.photos and not flags.tags:
        raise InputError("no photos were given. Name files or folders, as in: oicr predict --ckpt DIR holiday/")
    if flags.every is not None and flags.every < 1:
        raise InputError(f"--every {flags.every}: not a number of frames. Pass 1 or more.")
    if flags.batch_size is not None and flags.batch_size < 1:
        raise InputError(f"--batch-size {flags.batch_size}: not a number of photos. Pass 1 or more.")
    if flags.event_gap is not None and not 0 <= flags.event_gap < math.inf:
        raise InputError(f"--event-gap {flags.event_gap:g}: not a number of minutes. Pass 0 or more.")
    check_names(flags)


def _from_names(flags: Namespace) -> Predictor:
    predictor = names_predictor(flags.classes, flags.describe, flags.weights, flags.overrides, fast=flags.fast)
    return tiles.tiled(predictor, flags.tile)


def _labels(flags: Namespace, classes: Sequence[str]) -> tuple[Tags | None, CheckedPhotos | None]:
    """What --tags and --boxes hold. A class of the detector stays one, even if its name could mean "no tag"."""
    options = Options(**{key.removeprefix("data."): value for key, value in data_settings(flags).items()})
    options = options._replace(keep_classes=",".join(filter(None, [options.keep_classes, *classes])))

    tags = read_tags(flags.tags, options, boxes_are_used=bool(flags.boxes)) if flags.tags else None
    boxes = read_boxes(flags.boxes, classes, options.encoding) if flags.boxes else None
    return tags, boxes


def _report(done: Summary, flags: Namespace) -> None:
    if not done.photos + done.frames:
        raise InputError(
            f"none of the {done.failed} photos could be read, so {flags.out} is as it was. See the warnings above."
        )

    counts = {"photos": done.photos, "frames": done.frames}
    seen = " and ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    skipped = f" {done.failed} could not be read." if done.failed else ""
    console.say(f"Found {done.boxes} objects in {seen}: see {flags.out / 'detections.json'}.{skipped}")

    if done.earlier:
        console.say(f"The results there also cover {done.earlier} photos and frames of earlier runs.")
    if done.checked:
        others = done.photos + done.frames - done.checked
        console.say(f"{done.checked} photos have a person's boxes, and {others} have the model's.")
    if done.megadetector_folder:
        console.say(f"In Timelapse, the root folder for megadetector/results.json is {done.megadetector_folder}.")

    _show(done.overview, flags.out)
    if not done.boxes:
        remedy = "train for longer" if flags.ckpt else "other words for the classes"
        console.say(f"No score reached the threshold. Try a lower --threshold, or {remedy}.")


def _show(overview: Overview, out: Path) -> None:
    console.say(overview.headline)
    for caveat in overview.caveats():
        console.say(caveat)
    if overview.events:
        rows = [[name, f"{count:,}", f"{overview.doubts[name]:,}"] for name, count in overview.events.most_common()]
        console.table(["class", "events", "need a look"], rows)
        doubts = overview.doubts.total()
        console.say(f"{doubts:,} of {overview.events.total():,} events need a look: see {out / 'report.html'}.")
