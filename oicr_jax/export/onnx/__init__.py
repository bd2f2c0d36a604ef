"""A detector as one ONNX file, from pixels to final boxes. docs/guides/deploy.md describes the file."""

import importlib.resources
import importlib.util
from pathlib import Path

from oicr_jax.base import ledger
from oicr_jax.base.errors import InputError
from oicr_jax.inference.predictor import Predictor

MODEL = "model.onnx"
EXAMPLE = "example.py"


def save(folder: Path, predictor: Predictor, int8: bool = False) -> Path:
    """Writes the model, and an example of its use. It replaces only what it wrote earlier and nobody has changed."""
    program = predictor.program()
    if importlib.util.find_spec("onnx_ir") is None:
        raise InputError("writing ONNX needs a package that is not installed. Run `pip install onnx-ir`.")
    from oicr_jax.export.onnx import model  # late, as it needs that package

    test = predictor.config.test
    metadata = model.metadata(predictor.classes, test.score_threshold)
    with ledger.opened(folder, "export-onnx") as written:
        written.check([folder / MODEL])
        written.write(folder / MODEL, model.serialised(program, test.max_per_image, metadata, int8))

        if written.may_write(folder / EXAMPLE):
            example = importlib.resources.files(__name__) / f"{EXAMPLE}.txt"
            written.write(folder / EXAMPLE, example.read_bytes())
    return folder / MODEL
