"""A model as `transformers` saves it: config.json beside .safetensors files, on the hub or in a folder."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import jax.numpy as jnp
import numpy as np
import safetensors

from oicr_jax.base import files, hub, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.models.weights import Weights

MODEL_FILES = ("config.json", "model.safetensors")

_WEIGHT_SUFFIXES = (".pth", ".pt", ".bin", ".safetensors", ".npz", ".caffemodel")


def looks_like_hub_model(source: str) -> bool:
    """True of owner/model, and not of weights/vgg16.pth."""
    return hub.is_hub_name(source) and Path(source).suffix.lower() not in _WEIGHT_SUFFIXES


def model_folder(source: str | Path, revision: str | None = None, filenames: Sequence[str] = MODEL_FILES) -> Path:
    """`source` is a folder, a file in one, or a name on the hub."""
    path = Path(source).expanduser()
    if path.is_file():
        return path.parent
    if path.is_dir():
        return path
    return hub.hub_folder(str(source), filenames, revision)


def hub_revision(source: str | Path, revision: str | None = None, flag: str = "--weights") -> str:
    """The commit on the hub that `source` loads, for a run to store and pass again. It is "" for a local folder."""
    if Path(source).expanduser().exists():
        return ""
    way_out = "" if revision else hub.by_hand(str(source), flag)
    return hub.hub_folder(str(source), MODEL_FILES, revision, way_out).name


def model_type(source: str | Path, revision: str | None = None) -> str:
    """What its config.json calls the model, such as "dinov2" or "owlvit"."""
    folder = model_folder(source, revision)
    way_out = f"Pass a name on the Hugging Face hub, or a folder with a model's {' and '.join(MODEL_FILES)}."
    with reading(folder / "config.json", "a model's description", way_out):
        return str(read_description(folder).get("model_type"))


def read_description(folder: Path) -> dict[str, Any]:
    if not (folder / "config.json").exists():
        raise ValueError("no such file")
    return files.read_json(folder / "config.json", limits.ANNOTATION_BYTES)


def weight_files(folder: Path, way_out: str) -> list[Path]:
    """The one file of weights, or else its shards."""
    whole = folder / "model.safetensors"
    index = folder / f"{whole.name}{hub.INDEX_SUFFIX}"
    if whole.exists():
        paths = [whole]
    elif index.exists():
        paths = [folder / name for name in hub.shard_names(index)]
    else:
        paths = sorted(folder.glob("model*.safetensors"))

    if not paths:
        raise InputError(f"{folder}: has no model.safetensors, and other formats are not read. {way_out}")
    for path in paths:
        files.check_file(path, limits.ARRAY_FILE_BYTES)
    return paths


class StoredArrays:
    """The arrays of .safetensors files, each read when it is asked for, as float32 and in Flax's layout."""

    def __init__(self, paths: Sequence[Path], rename: Callable[[str], str] = str) -> None:
        opened = [safetensors.safe_open(path, "numpy") for path in paths]
        self._places = {rename(name): (file, name) for file in opened for name in file.offset_keys()}

    def __getitem__(self, name: str) -> np.ndarray:
        file, stored_name = self._places[name]
        array = file.get_tensor(stored_name)
        if not jnp.issubdtype(array.dtype, jnp.floating):
            raise ValueError(f"{stored_name} holds {array.dtype}, and quantised weights are not read")
        return array.astype(np.float32, copy=False)

    def __contains__(self, name: str) -> bool:
        return name in self._places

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


def stacked(read_layer: Callable[[int], Weights], depth: int) -> Weights:
    """The layers' weights with a row for each layer. It holds one layer at a time beside them."""
    stacks: Weights = {}
    for index in range(depth):
        for name, array in read_layer(index).items():
            if name not in stacks:
                stacks[name] = np.full((depth, *array.shape), np.nan, np.float32)  # so that a gap is noticed
            if array.shape != stacks[name].shape[1:]:
                raise ValueError(f"its layers differ in the shape of {name}")
            stacks[name][index] = array
    return stacks


def check_weights(weights: Weights, shapes: Mapping[str, tuple[int, ...]]) -> None:
    for name, shape in shapes.items():
        if weights[name].shape != shape:
            raise ValueError(f"{name} has shape {weights[name].shape}, and config.json asks for {shape}")
        if not np.isfinite(weights[name]).all():
            raise ValueError(f"{name} holds values that are not finite")
