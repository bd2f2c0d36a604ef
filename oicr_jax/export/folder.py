"""An export: a detector as one small folder to share, with detector.json, model.safetensors and a model card."""

import contextlib
import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from ml_collections import ConfigDict

from oicr_jax.base import console, files, hub, ledger, limits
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
from oicr_jax.recipes import recipe_for

CARD = "README.md"
_OF_THE_DATA = ("path", "file_column", "tag_column", "tag_separator", "encoding", "no_tag", "keep_classes", "boxes")
_PATH = re.compile(r"[/\\~]|[A-Za-z]:[/\\]")


def save(folder: Path, checkpoint: Checkpoint, with_backbone: bool = False) -> str | None:
    """Gives the hub name that stands in for the backbone's weights, if one does."""
    if not (folder / DESCRIPTION).exists() and not all(is_hidden(path.name) for path in folder.glob("*")):
        raise InputError(f"{folder}: holds other files, which could be overwritten. Choose an empty --out.")

    trained = checkpoint.config
    recipe = recipe_for(trained)
    checkpoint = recipe.self_contained(checkpoint) if with_backbone else checkpoint
    fetched = recipe.named_weights(checkpoint.config)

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
        "fetched": [*fetched.values()],  # the config has their revisions
        "config": _without_paths(checkpoint.config, on_hub["name"] if on_hub else "none") | fetched,
    }
    card = model_card(description, trained).encode()
    description["files"] = {WEIGHTS: ledger.sha256_of(content), CARD: ledger.sha256_of(card)}
    description["checksum"] = digest(description)

    _write(folder, description, content, card)
    return named["name"] if named else " and ".join(fetched.values()) or None


def _write(folder: Path, description: dict[str, Any], weights: bytes, card: bytes) -> None:
    """An edited card stays. Edited weights or an edited description stop the export before it changes anything."""
    with ledger.opened(folder, "export") as written:
        _adopt_earlier_export(written)
        written.check([folder / DESCRIPTION, folder / WEIGHTS])

        written.write_json(folder / DESCRIPTION, description)  # first, as it marks the folder as an export
        written.write(folder / WEIGHTS, weights)
        if written.may_write(folder / CARD):
            written.write(folder / CARD, card)
        else:
            console.warn(
                f"{folder / CARD} may have been edited, so it was kept, and may describe the earlier detector. "
                "For a new model card, move it elsewhere and export again."
            )

        written.forget()  # the description has every hash, and stays with the files when they are copied or uploaded


def _adopt_earlier_export(written: ledger.Ledger) -> None:
    """A description that fits its own checksum is ours, and says what the other files held."""
    path = written.folder / DESCRIPTION
    with contextlib.suppress(InputError, KeyError, TypeError, ValueError, AttributeError):
        description = files.read_json(path, limits.ANNOTATION_BYTES)
        whole = ledger.sha256_of(files.json_chunks(description))
        if description.pop("checksum") != digest(description):
            return

        written.adopt(path, whole)
        for name in (WEIGHTS, CARD):
            written.adopt(written.folder / name, description["files"].get(name, ""))


def _on_the_hub(checkpoint: Checkpoint) -> dict[str, str] | None:
    """Only the local cache is asked: what looks like a hub name may be the name of a private folder."""
    model = checkpoint.config.model
    if model.backbone != DINOV2 or not hub.is_hub_name(model.weights):
        return None
    folder = hub.cached_folder(model.weights, BACKBONE_FILES, model.revision)
    ours = arrays_digest(under("backbone", checkpoint.weights))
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
    if "patch_weights" in config.model:
        known |= {"model.patch_weights": "none", "data.describe": ""}
    return {key: cleaned(value) for key, value in flatten(config).items()} | known
