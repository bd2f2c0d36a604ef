"""`oicr check`."""

from argparse import Namespace

from oicr_jax.base import console, saving
from oicr_jax.base.errors import InputError
from oicr_jax.cli.flags.reading import data_settings
from oicr_jax.config import changed, load_config, overridden
from oicr_jax.data import advice, prepare, summary


def main(flags: Namespace) -> None:
    config = overridden(load_config("voc07_vgg16"), flags.overrides)
    data = changed(config, {"data.path": flags.data, **data_settings(flags)}).data

    findings = summary.examine(data, needs_test=True)
    summary.show(findings)
    train = prepare.join(findings.train)
    for warning in (*advice.about_ubiquitous(train), *advice.about_negatives(train)):
        console.warn(warning)

    if flags.json:
        saving.save([saving.json_file(flags.json, findings.as_json())])
        console.say(f"Wrote {flags.json}")
    if not any(example.tags for example in train.examples):
        raise InputError(f"{flags.data}: no image of {train.description} has a tag. Tag some with `oicr review`.")
