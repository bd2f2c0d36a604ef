"""`oicr proposals`."""

from argparse import Namespace
from functools import partial

from ml_collections import ConfigDict

from oicr_jax.base import console, files, saving
from oicr_jax.cli.settings import config_from
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset
from oicr_jax.data.proposals.files import mat_bytes


def main(flags: Namespace) -> None:
    config = config_from(flags)
    contents = {}
    for part in _read_parts(config.data, flags.split):
        checked = prepare.check_photos(part, config.data.workers)
        prepare.name_skipped(checked.skipped)
        sources = prepare.find_proposals(part, checked.examples, config.proposals, config.data.workers)
        mean = sum(len(source()) for source in sources) / len(sources)
        console.say(f"{part.title}: {len(sources)} images with {mean:.0f} proposals each, on average")

        if flags.out:
            path = flags.out / f"{files.safe_name(part.name)}_{files.safe_name(part.split)}.mat"
            contents[path] = partial(mat_bytes, checked.examples, [source() for source in sources])

    if flags.out:
        saving.save([saving.Output("proposals", "--out", flags.out, contents)])
    for path in contents:
        console.say(f"Wrote {path}")


def _read_parts(data: ConfigDict, split: str | None) -> list[Dataset]:
    if split:
        return prepare.read_parts(data, split)
    test = prepare.read_parts(data, data.test_split, "test", required=False)
    return test + prepare.read_parts(data, data.train_split, "train", required=not test)
