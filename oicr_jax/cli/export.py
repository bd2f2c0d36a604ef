"""`oicr export`."""

from argparse import Namespace

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.storage import amount
from oicr_jax.cli.settings import predictor_from
from oicr_jax.export import folder


def main(flags: Namespace) -> None:
    if flags.ckpt[1:]:
        raise InputError("an export holds one detector. Export each --ckpt by itself, and pass them all to predict.")
    named = folder.save(flags.out, predictor_from(flags).members[0], flags.with_backbone)
    size = sum(path.stat().st_size for path in flags.out.iterdir() if path.is_file())
    backbone = f"It names its backbone, {named}, which is fetched on first use" if named else "It holds its backbone"
    console.say(f"Wrote {flags.out}, {amount(size)}. {backbone}.")
