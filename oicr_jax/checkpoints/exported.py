"""Reads an export: a detector as one small folder, with detector.json and model.safetensors."""

import hashlib
import re
from pathlib import Path

import numpy as np

from oicr_jax import checkpoints
from oicr_jax.base import files, hub, limits
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError, reading
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.config import changed, upgrade
from oicr_jax.models.backbones.dinov2.weights import load_dinov2
from oicr_jax.models.backbones.safetensors_files import read_safetensors
from oicr_jax.models.weights import Weights, prefixed

FORMAT_VERSION = 1
DESCRIPTION = "detector.json"
WEIGHTS = "model.safetensors"
_FILES = (DESCRIPTION, WEIGHTS)
BACKBONE_FILES = ("config.json", "model.safetensors")


def load_any(source: str | Path) -> Checkpoint:
    """From an export, its name on the Hugging Face hub, a workdir or one of its steps."""
    path = Path(source).expanduser()
    if (path / DESCRIPTION).exists():
        return _load(path)
    # `oicr evaluate` writes its results in a folder that has the name of --ckpt.
    inside = {entry.name for entry in path.glob("*")}
    is_local = path.exists() and not (inside and inside <= {"results", "report", "ensemble"})
    name = source if isinstance(source, str) else path.as_posix()
    if is_local or not hub.is_hub_name(name) or path.parts[0] == "runs":
        return checkpoints.load(path)
    return _load(hub.hub_folder(name, _FILES, way_out=hub.by_hand(name, "--ckpt")))


def _load(folder: Path) -> Checkpoint:
    with reading(folder, "an exported detector", "Copy it again, or export it again."):
        description = files.read_json(folder / DESCRIPTION, limits.ANNOTATION_BYTES)
        checkpoints.check_version(description["format_version"], folder, FORMAT_VERSION)
        if description.pop("checksum") != digest(description):
            raise ValueError(f"{DESCRIPTION} is damaged")
        content = files.read_limited(folder / WEIGHTS, limits.ARRAY_FILE_BYTES)
        if hashlib.sha256(content).hexdigest() != description["files"][WEIGHTS]:
            raise ValueError(f"{WEIGHTS} is damaged")
        config, classes = checkpoints.checked_settings(description)
        weights = upgrade.current_weights(read_safetensors(content))
        if any(array.dtype != np.float32 for array in weights.values()):
            raise ValueError("its arrays are of a wrong type")
        if description["backbone"]:
            weights |= prefixed("backbone", _backbone(**description["backbone"]))
        return Checkpoint(int(description["step"]), changed(config, {}), classes, weights)


def _backbone(name: str, revision: str, sha256: str) -> Weights:
    if not hub.is_hub_name(name) or not re.fullmatch("[0-9a-f]{40}", revision):
        raise ValueError("its backbone is not a model on the hub")
    weights = load_dinov2(hub.hub_folder(name, BACKBONE_FILES, revision)).weights
    if arrays_digest(weights) != sha256:
        raise InputError(
            f"{name}: its weights differ from those that this detector was trained on. Delete it from the Hugging "
            "Face cache and run again, or use an export made with --with-backbone."
        )
    return weights
