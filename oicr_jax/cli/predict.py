"""`oicr predict`."""

from argparse import Namespace

from oicr_jax.base import console, hosts
from oicr_jax.base.errors import InputError
from oicr_jax.cli.flags import data_settings
from oicr_jax.cli.settings import ensemble_from
from oicr_jax.data.proposals.search import adds_search
from oicr_jax.data.readers.source import Options
from oicr_jax.labelling.inputs import read_tags
from oicr_jax.labelling.predict import predict


def main(flags: Namespace) -> None:
    if not flags.photos and not flags.tags:
        raise InputError("no photos were given. Name files or folders, as in: oicr predict --ckpt DIR holiday/")
    if flags.every < 1:
        raise InputError(f"--every {flags.every}: not a number of frames. Pass 1 or more.")
    hosts.connect(flags.coordinator, flags.num_hosts, flags.host_id)
    options = Options(**{key.removeprefix("data."): value for key, value in data_settings(flags).items()})
    tags = read_tags(flags.tags, options) if flags.tags and hosts.is_first() else None
    ensemble, formats = ensemble_from(flags), flags.format or ()
    if ensemble.batched:
        ensemble.batched.cache_trace()
    if adds_search(ensemble.config):
        console.say("Selective Search takes most of the time. --fast does without it, at a small cost in accuracy.")
    if not (done := predict(ensemble, flags.photos, flags.out, flags.threshold, formats, tags, flags.every)):
        return
    if not done.photos + done.frames:
        raise InputError(f"none of the {done.failed} photos could be read. See the warnings above.")
    seen = " and ".join(f"{count} {kind}" for kind in ("photos", "frames") if (count := getattr(done, kind)))
    skipped = f" {done.failed} could not be read." if done.failed else ""
    console.say(f"Found {done.boxes} objects in {seen}: see {flags.out / 'detections.json'}.{skipped}")
    if not done.boxes:
        console.say("No score reached the threshold. Try a lower --threshold, or train for longer.")
