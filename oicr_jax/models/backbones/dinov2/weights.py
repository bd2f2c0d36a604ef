"""DINOv2's weights as `transformers` saves them, from the Hugging Face hub or a folder."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base.errors import reading
from oicr_jax.models.backbones import pretrained
from oicr_jax.models.backbones.dinov2 import Dinov2, skeleton
from oicr_jax.models.backbones.dinov2.layers import Sizes
from oicr_jax.models.backbones.pretrained import StoredArrays
from oicr_jax.models.weights import Weights, prefixed

_WAY_OUT = "Pass a hub name such as facebook/dinov2-small, or a folder with its config.json and model.safetensors."
_LARGEST = Sizes(8192, 128, 128, 32768, True, 64, 64, 256, True, 1.0)
# What `transformers` assumes for a key that config.json leaves out.
_DEFAULTS = {
    "hidden_size": 768,
    "num_hidden_layers": 12,
    "num_attention_heads": 12,
    "mlp_ratio": 4,
    "hidden_act": "gelu",
    "use_swiglu_ffn": False,
    "image_size": 224,
    "layer_norm_eps": 1e-6,
    "qkv_bias": True,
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
            return path.name in pretrained.MODEL_FILES and b'"dinov2' in path.with_name("config.json").read_bytes()
        return False
    return path.is_dir() or pretrained.looks_like_hub_model(source)


def load_dinov2(source: str | Path, precision: str = "float32", revision: str | None = None) -> Dinov2:
    folder = pretrained.model_folder(source, revision)
    with reading(folder / "config.json", "DINOv2's description", _WAY_OUT):
        description = _DEFAULTS | pretrained.read_description(folder)
        sizes = _sizes(description)

    paths = pretrained.weight_files(folder, _WAY_OUT)
    with reading(paths[0], "DINOv2's weights", "Download it again, with the config.json that belongs to it."):
        weights = _converted(StoredArrays(paths, _hub_name), sizes, bool(description["qkv_bias"]))
        pretrained.check_weights(weights, skeleton(sizes).shapes)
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
    gated = bool(description["use_swiglu_ffn"])
    with_registers = kind == "dinov2_with_registers"
    if description["hidden_act"] != "gelu" and not gated:
        raise ValueError(f'its hidden_act is "{description["hidden_act"]}", not "gelu"')

    hidden = int(description["hidden_size"] * float(description["mlp_ratio"]))
    patch = description["patch_size"]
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


def _converted(arrays: StoredArrays, sizes: Sizes, qkv_bias: bool) -> Weights:
    if f"encoder.layer.{sizes.depth}.norm1.weight" in arrays:
        raise ValueError(f"it has more than the {sizes.depth} layers that config.json states")
    blocks = pretrained.stacked(lambda index: _block(arrays, f"encoder.layer.{index}", sizes, qkv_bias), sizes.depth)

    positions = arrays["embeddings.position_embeddings"][0]
    leading = [arrays["embeddings.cls_token"][0] + positions[:1]]
    if sizes.registers:
        leading.append(arrays["embeddings.register_tokens"][0])

    return {
        "embed/kernel": arrays.patch_kernel("embeddings.patch_embeddings.projection"),
        "embed/bias": arrays["embeddings.patch_embeddings.projection.bias"],
        "positions": positions[1:].reshape(sizes.positions, sizes.positions, -1),
        "leading": np.concatenate(leading),
        **prefixed("norm", arrays.norm("layernorm")),
        **prefixed("blocks", blocks),
    }


def _block(arrays: StoredArrays, layer: str, sizes: Sizes, qkv_bias: bool) -> Weights:
    attention = f"{layer}.attention.attention"
    qkv = arrays.linear(f"{attention}.query", f"{attention}.key", f"{attention}.value")
    if not qkv_bias:
        qkv["bias"] = np.zeros(3 * sizes.width, np.float32)

    if not sizes.gated:
        first = [f"{layer}.mlp.fc1"]
    elif f"{layer}.mlp.gate_proj.weight" in arrays:
        first = [f"{layer}.mlp.gate_proj", f"{layer}.mlp.up_proj"]
    else:
        first = [f"{layer}.mlp.weights_in"]
    second = f"{layer}.mlp.weights_out" if sizes.gated else f"{layer}.mlp.fc2"

    return {
        **prefixed("norm1", arrays.norm(f"{layer}.norm1")),
        **prefixed("qkv", qkv),
        **prefixed("out", arrays.linear(f"{layer}.attention.output.dense")),
        "gain1": arrays[f"{layer}.layer_scale1.lambda1"],
        **prefixed("norm2", arrays.norm(f"{layer}.norm2")),
        **prefixed("fc1", arrays.linear(*first)),
        **prefixed("fc2", arrays.linear(second)),
        "gain2": arrays[f"{layer}.layer_scale2.lambda1"],
    }
