"""`oicr export`."""

from argparse import Namespace

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.storage import amount
from oicr_jax.cli.settings import predictor_from
from oicr_jax.export import folder, onnx
from oicr_jax.export.renaming import renamed
from oicr_jax.inference.predictor import Predictor
from oicr_jax.recipes.loading import predictor_for


def main(flags: Namespace) -> None:
    if flags.ckpt[1:]:
        raise InputError("an export holds one detector. Export each --ckpt by itself, and pass them all to predict.")
    if flags.format == "onnx":
        _write_onnx(flags)
    else:
        _write_folder(flags)


def _predictor(flags: Namespace) -> Predictor:
    (checkpoint,) = predictor_from(flags).members
    return predictor_for([renamed(checkpoint, flags.rename)])


def _write_onnx(flags: Namespace) -> None:
    path = onnx.save(flags.out, _predictor(flags), flags.int8)
    console.say(f"Wrote {path}, {amount(path.stat().st_size)}. It needs only ONNX Runtime; see {onnx.EXAMPLE} there.")


def _write_folder(flags: Namespace) -> None:
    if flags.fast or flags.int8:
        raise InputError(
            "--fast and --int8 are for --format onnx. An exported folder holds the whole detector, and predict takes "
            "--fast with it."
        )
    named = folder.save(flags.out, _predictor(flags).members[0], flags.with_backbone)
    size = sum(path.stat().st_size for path in flags.out.iterdir() if path.is_file())
    backbone = f"It names {named}, to be fetched on first use" if named else "It holds all its weights"
    console.say(f"Wrote {flags.out}, {amount(size)}. {backbone}.")
