"""DINOv2's weights as `transformers` saves them, from the Hugging Face hub or a folder."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import files, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.hub import hub_folder, is_hub_name
from oicr_jax.models.backbones.dinov2 import Dinov2, skeleton
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.backbones.safetensors_files import read_safetensors
from oicr_jax.models.weights import Weights, under

_FILES = ("config.json", "model.safetensors")
_WEIGHT_SUFFIXES = (".pth", ".pt", ".bin", ".safetensors", ".npz", ".caffemodel")
_WAY_OUT = "Pass a hub name such as facebook/dinov2-small, or a folder with its config.json and model.safetensors."
_LARGEST = Sizes(8192, 128, 128, 32768, True, 64, 64, 256, True, 1.0)
# What `transformers` assumes for a key that config.json leaves out.
_DEFAULTS = {
    **{"hidden_size": 768, "num_hidden_layers": 12, "num_attention_heads": 12, "mlp_ratio": 4, "hidden_act": "gelu"},
    **{"use_swiglu_ffn": False, "image_size": 224, "layer_norm_eps": 1e-6, "qkv_bias": True},
}
# Version 5 of `transformers` can also save a model under the names that it uses itself.
_HUB_NAMES = {
    "attention.q_proj": "attention.attention.query",
    "attention.k_proj": "attention.attention.key",
    "attention.v_proj": "attention.attention.value",
    "attention.o_proj": "attention.output.dense",
    "mlp.down_proj": "mlp.weights_out",
}


def names_dinov2(source: str) -> bool:
    """Whether a value of --weights is a hub name, a folder or a file of one, rather than a VGG's weight file."""
    path = Path(source).expanduser()
    if path.is_file():
        with contextlib.suppress(OSError):
            return path.name in _FILES and b'"dinov2' in path.with_name("config.json").read_bytes()
        return False
    return path.is_dir() or (is_hub_name(source) and path.suffix.lower() not in _WEIGHT_SUFFIXES)


def load_dinov2(source: str | Path, precision: str = "float32") -> Dinov2:
    folder = Path(source).expanduser()
    if folder.is_file():
        folder = folder.parent
    elif not folder.is_dir():
        folder = hub_folder(str(source), _FILES)
    with reading(folder / "config.json", "DINOv2's description", _WAY_OUT):
        if not (folder / "config.json").exists():
            raise ValueError("no such file")
        description = _DEFAULTS | files.read_json(folder / "config.json", limits.ANNOTATION_BYTES)
        sizes = _sizes(description)
    if not (paths := sorted(folder.glob("model*.safetensors"))):
        raise InputError(f"{folder}: has no model.safetensors, and other formats are not read. {_WAY_OUT}")
    with reading(paths[0], "DINOv2's weights", "Download it again, with the config.json that belongs to it."):
        arrays: Weights = {}
        for path in paths:
            arrays |= read_safetensors(files.read_limited(path, limits.ARRAY_FILE_BYTES))
        weights = _converted({_hub_name(name): x for name, x in arrays.items()}, sizes, description["qkv_bias"])
        for name, shape in skeleton(sizes).shapes.items():
            if weights[name].shape != shape:
                raise ValueError(f"{name} has shape {weights[name].shape}, and config.json asks for {shape}")
            if not np.isfinite(weights[name]).all():
                raise ValueError(f"{name} holds values that are not finite")
    return Dinov2(sizes, weights, precision)


def check_sizes(sizes: Sizes) -> None:
    for name, value, largest in zip(Sizes._fields, sizes, _LARGEST, strict=True):
        may_be_zero = name == "registers" or isinstance(largest, bool)
        if type(value) is not type(largest) or not 0 <= value <= largest or not (value or may_be_zero):
            raise ValueError(f"its {name} is {value!r}, which no DINOv2 model has")
    if sizes.width % sizes.heads:
        raise ValueError(f"its width of {sizes.width} does not divide into {sizes.heads} heads")


def _sizes(description: dict[str, Any]) -> Sizes:
    if (kind := description.get("model_type")) not in ("dinov2", "dinov2_with_registers"):
        raise ValueError(f'its model_type is "{kind}"')
    gated, with_registers = bool(description["use_swiglu_ffn"]), kind == "dinov2_with_registers"
    if description["hidden_act"] != "gelu" and not gated:
        raise ValueError(f'its hidden_act is "{description["hidden_act"]}", not "gelu"')
    hidden, patch = int(description["hidden_size"] * float(description["mlp_ratio"])), description["patch_size"]
    sizes = Sizes(
        width=description["hidden_size"],
        depth=description["num_hidden_layers"],
        heads=description["num_attention_heads"],
        hidden=(int(hidden * 2 / 3) + 7) // 8 * 8 if gated else hidden,
        gated=gated,
        registers=description.get("num_register_tokens", 4) if with_registers else 0,
        patch=patch,
        positions=description["image_size"] // patch,
        antialias=with_registers,
        epsilon=float(description["layer_norm_eps"]),
    )
    check_sizes(sizes)
    return sizes


def _hub_name(name: str) -> str:
    name = re.sub(r"^dinov2(_with_registers)?\.", "", name)  # a model with a classifier on top
    for own, on_the_hub in _HUB_NAMES.items():
        name = name.replace(own, on_the_hub)
    return name


def _converted(arrays: Weights, sizes: Sizes, qkv_bias: bool) -> Weights:
    weights: Weights = {}

    def linear(ours: str, *theirs: str, has_bias: bool = True) -> None:
        weights[f"{ours}/kernel"] = kernel = np.concatenate([arrays[f"{name}.weight"] for name in theirs]).T
        biases = [arrays[f"{name}.bias"] for name in theirs] if has_bias else [np.zeros(kernel.shape[1])]
        weights[f"{ours}/bias"] = np.concatenate(biases)

    def norm(ours: str, theirs: str) -> None:
        weights[f"{ours}/scale"], weights[f"{ours}/bias"] = arrays[f"{theirs}.weight"], arrays[f"{theirs}.bias"]

    projection, positions = "embeddings.patch_embeddings.projection", arrays["embeddings.position_embeddings"][0]
    weights["embed/kernel"] = arrays[f"{projection}.weight"].transpose(2, 3, 1, 0).reshape(-1, sizes.width)
    weights["embed/bias"] = arrays[f"{projection}.bias"]
    weights["positions"] = positions[1:].reshape(sizes.positions, sizes.positions, -1)
    registers = [arrays["embeddings.register_tokens"][0]] if sizes.registers else []
    class_token = arrays["embeddings.cls_token"][0].astype(np.float32) + positions[:1].astype(np.float32)
    weights["leading"] = np.concatenate([class_token, *registers])
    norm("norm", "layernorm")
    if f"encoder.layer.{sizes.depth}.norm1.weight" in arrays:
        raise ValueError(f"it has more than the {sizes.depth} layers that config.json states")
    for i in range(sizes.depth):
        ours, theirs = str(i), f"encoder.layer.{i}"
        parts = (f"{theirs}.attention.attention.{part}" for part in ("query", "key", "value"))
        linear(f"{ours}/qkv", *parts, has_bias=qkv_bias)
        linear(f"{ours}/out", f"{theirs}.attention.output.dense")
        first = ("fc1", "weights_in", "gate_proj", "up_proj")
        linear(f"{ours}/fc1", *(name for part in first if f"{(name := f'{theirs}.mlp.{part}')}.weight" in arrays))
        linear(f"{ours}/fc2", f"{theirs}.mlp.{'weights_out' if sizes.gated else 'fc2'}")
        for n in (1, 2):
            norm(f"{ours}/norm{n}", f"{theirs}.norm{n}")
            weights[f"{ours}/gain{n}"] = arrays[f"{theirs}.layer_scale{n}.lambda1"]
    for name in under("0", weights):
        weights[f"blocks/{name}"] = np.stack([weights.pop(f"{i}/{name}") for i in range(sizes.depth)])
    return {name: np.ascontiguousarray(array, np.float32) for name, array in weights.items()}
