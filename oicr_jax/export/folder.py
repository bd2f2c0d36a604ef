"""An export: a detector as one small folder to share, with detector.json, model.safetensors and a model card."""

import dataclasses
import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from ml_collections import ConfigDict

from oicr_jax.base import files, hub
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.checkpoints.exported import BACKBONE_FILES, DESCRIPTION, FORMAT_VERSION, WEIGHTS
from oicr_jax.config import flatten
from oicr_jax.data.photos import is_hidden
from oicr_jax.export.model_card import model_card
from oicr_jax.models.backbones import DINOV2
from oicr_jax.models.backbones.dinov2.weights import load_dinov2
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.weights import under

_OF_THE_DATA = ("path", "file_column", "tag_column", "tag_separator", "encoding", "no_tag", "keep_classes")
_PATH = re.compile(r"[/\\~]|[A-Za-z]:[/\\]")


def save(folder: Path, checkpoint: Checkpoint, with_backbone: bool = False) -> str | None:
    """Gives the hub name that stands in for the backbone's weights, if one does."""
    if not (folder / DESCRIPTION).exists() and not all(is_hidden(path.name) for path in folder.glob("*")):
        raise InputError(f"{folder}: holds other files, which could be overwritten. Choose an empty --out.")
    on_hub = _on_the_hub(checkpoint)
    named = None if with_backbone else on_hub
    weights = {name: x for name, x in checkpoint.weights.items() if not (named and name.startswith("backbone/"))}
    content = safetensors.numpy.save({name: np.asarray(array, order="C") for name, array in weights.items()})
    preprocessing = checkpoint.config.model.preprocessing
    description = {
        "format_version": FORMAT_VERSION,
        "step": checkpoint.step,
        "classes": checkpoint.classes,
        "preprocessing": {"name": preprocessing, **dataclasses.asdict(PREPROCESSING[preprocessing])},
        "backbone": named,
        "config": _without_paths(checkpoint.config, on_hub["name"] if on_hub else "none"),
        "files": {WEIGHTS: hashlib.sha256(content).hexdigest()},
    }
    files.write_json(
        folder / DESCRIPTION, description | {"checksum": digest(description)}
    )  # first: it marks the folder
    files.write_atomically(folder / WEIGHTS, content)
    files.write_atomically(folder / "README.md", model_card(description).encode())
    return named["name"] if named else None


def _on_the_hub(checkpoint: Checkpoint) -> dict[str, str] | None:
    """Only the local cache is asked: what looks like a hub name may be the name of a private folder."""
    model = checkpoint.config.model
    if model.backbone != DINOV2 or not hub.is_hub_name(model.weights):
        return None
    folder, ours = (
        hub.cached_folder(model.weights, BACKBONE_FILES),
        arrays_digest(under("backbone", checkpoint.weights)),
    )
    if folder is None or arrays_digest(load_dinov2(folder).weights) != ours:
        return None
    return {"name": model.weights, "revision": folder.name, "sha256": ours}


def _without_paths(config: ConfigDict, weights: str) -> dict[str, Any]:
    def cleaned(value: Any) -> Any:
        """For the keys of a fork."""
        if isinstance(value, list):
            return [*map(cleaned, value)]
        return "" if isinstance(value, str) and _PATH.match(value) else value

    known = {"proposals.path": "", "model.weights": weights, "teacher.checkpoints": []}
    known |= {f"data.{name}": "" for name in _OF_THE_DATA}
    return {key: cleaned(value) for key, value in flatten(config).items()} | known
