"""A model as `transformers` saves it: config.json beside .safetensors files, on the hub or in a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import safetensors

from oicr_jax.base import files, limits
from oicr_jax.base.errors import InputError
from oicr_jax.base.hub import hub_folder
from oicr_jax.models.weights import Weights

MODEL_FILES = ("config.json", "model.safetensors")


def model_folder(source: str | Path, revision: str | None = None, filenames: Sequence[str] = MODEL_FILES) -> Path:
    """`source` is a folder, a file in one, or a name on the hub."""
    path = Path(source).expanduser()
    if path.is_file():
        return path.parent
    if path.is_dir():
        return path
    return hub_folder(str(source), filenames, revision)


def read_description(folder: Path) -> dict[str, Any]:
    if not (folder / "config.json").exists():
        raise ValueError("no such file")
    return files.read_json(folder / "config.json", limits.ANNOTATION_BYTES)


def weight_files(folder: Path, way_out: str) -> list[Path]:
    paths = sorted(folder.glob("model*.safetensors"))
    if not paths:
        raise InputError(f"{folder}: has no model.safetensors, and other formats are not read. {way_out}")
    return paths


class StoredArrays:
    """The arrays of .safetensors files, each read when it is asked for, as float32 and in Flax's layout."""

    def __init__(self, paths: Sequence[Path]) -> None:
        opened = [safetensors.safe_open(path, "numpy") for path in paths]
        self.files = {name: file for file in opened for name in file.keys()}  # noqa: SIM118 (it is no dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.files[name].get_tensor(name).astype(np.float32, copy=False)

    def __contains__(self, name: str) -> bool:
        return name in self.files

    def linear(self, *names: str) -> Weights:
        """One linear layer with the outputs of all those layers, side by side."""
        rows = np.concatenate([self[f"{name}.weight"] for name in names])
        weights = {"kernel": cv2.transpose(rows)}  # several times as fast as NumPy's copy
        if f"{names[0]}.bias" in self:
            weights["bias"] = np.concatenate([self[f"{name}.bias"] for name in names])
        return weights

    def norm(self, name: str) -> Weights:
        return {"scale": self[f"{name}.weight"], "bias": self[f"{name}.bias"]}

    def patch_kernel(self, name: str) -> np.ndarray:
        """A convolution whose stride is its size, as a linear layer on flattened patches."""
        kernel = self[f"{name}.weight"]
        return np.ascontiguousarray(kernel.transpose(2, 3, 1, 0).reshape(-1, len(kernel)))


def stacked(layers: Sequence[Weights]) -> Weights:
    """The layers' weights with a row for each layer. It empties `layers`, to hold no second copy."""
    return {name: np.stack([layer.pop(name) for layer in layers]) for name in list(layers[0])}


def check_weights(weights: Weights, shapes: Mapping[str, tuple[int, ...]]) -> None:
    for name, shape in shapes.items():
        if weights[name].shape != shape:
            raise ValueError(f"{name} has shape {weights[name].shape}, and config.json asks for {shape}")
        if not np.isfinite(weights[name]).all():
            raise ValueError(f"{name} holds values that are not finite")
