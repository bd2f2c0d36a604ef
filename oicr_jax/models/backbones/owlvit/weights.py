"""The weights of OWL-ViT and OWLv2 as `transformers` saves them, from the Hugging Face hub or a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oicr_jax.base.errors import reading
from oicr_jax.models.backbones import owlvit, pretrained
from oicr_jax.models.backbones.owlvit import text
from oicr_jax.models.backbones.owlvit.layers import ImageSizes, TextSizes
from oicr_jax.models.backbones.pretrained import StoredArrays
from oicr_jax.models.backbones.transformer import BlockSizes
from oicr_jax.models.weights import Weights, prefixed

OWLVIT = "google/owlvit-base-patch32"
MODEL_TYPES = ("owlvit", "owlv2")
FILES = (*pretrained.MODEL_FILES, "vocab.json", "merges.txt")

_WAY_OUT = f"Pass a hub name such as {OWLVIT}, or a folder with its {', '.join(FILES)}."
_DOWNLOAD_AGAIN = "Download it again, with the config.json that belongs to it."

# What `transformers` assumes for a key that config.json leaves out.
_DEFAULTS = {"num_hidden_layers": 12, "hidden_act": "quick_gelu", "layer_norm_eps": 1e-5}
_IMAGE_DEFAULTS = {"hidden_size": 768, "intermediate_size": 3072, "num_attention_heads": 12, "image_size": 768}
_TEXT_DEFAULTS = {
    "hidden_size": 512,
    "intermediate_size": 2048,
    "num_attention_heads": 8,
    "vocab_size": 49408,
    "max_position_embeddings": 16,
}
_DEFAULT_PATCH = {"owlvit": 32, "owlv2": 16}
_LARGEST = {
    "hidden_size": 8192,
    "intermediate_size": 32768,
    "num_attention_heads": 128,
    "num_hidden_layers": 128,
    "image_size": 4096,
    "patch_size": 64,
    "vocab_size": 1 << 20,
    "max_position_embeddings": 1024,
}


class _Description(NamedTuple):
    kind: str  # one of MODEL_TYPES, which is also how the towers' arrays are prefixed
    image: ImageSizes
    text: TextSizes


def names_owlvit(source: str | Path, revision: str | None = None) -> bool:
    """Whether a hub name, a folder or a file of one is OWL-ViT or OWLv2. A model on the hub is downloaded."""
    path = Path(source).expanduser()
    if path.is_file() and not (path.name in FILES and path.with_name("config.json").exists()):
        return False
    if not path.exists() and not pretrained.looks_like_hub_model(str(source)):
        return False
    return pretrained.model_type(source, revision) in MODEL_TYPES


def load_owlvit(source: str | Path = OWLVIT, precision: str = "float32", revision: str | None = None) -> owlvit.OwlVit:
    """The image tower and its heads. The text tower is not read."""
    folder = pretrained.model_folder(source, revision, FILES)
    kind, sizes, _ = _describe(folder)
    with _arrays(folder) as arrays:
        weights = _image_weights(arrays, f"{kind}.vision_model", sizes)
        pretrained.check_weights(weights, owlvit.skeleton(sizes).shapes)
    return owlvit.OwlVit(sizes, weights, precision)


def read_image_sizes(source: str | Path = OWLVIT, revision: str | None = None) -> ImageSizes:
    """Those of `load_owlvit`, without its second of reading weights."""
    return _describe(pretrained.model_folder(source, revision, FILES)).image


def load_text_encoder(source: str | Path = OWLVIT, revision: str | None = None) -> text.TextEncoder:
    folder = pretrained.model_folder(source, revision, FILES)
    kind, _, sizes = _describe(folder)
    with reading(folder / "vocab.json", "OWL-ViT's vocabulary", _WAY_OUT):
        tokenizer = text.read_tokenizer(folder)
        if tokenizer.get_vocab_size() > sizes.vocabulary:
            raise ValueError(f"it has more than the {sizes.vocabulary} tokens that config.json states")

    with _arrays(folder) as arrays:
        weights = _text_weights(arrays, kind, sizes)
        pretrained.check_weights(weights, text.skeleton(sizes).shapes)
    return text.TextEncoder(sizes, weights, tokenizer)


@contextlib.contextmanager
def _arrays(folder: Path) -> Iterator[StoredArrays]:
    paths = pretrained.weight_files(folder, _WAY_OUT)
    with reading(paths[0], "OWL-ViT's weights", _DOWNLOAD_AGAIN):
        yield StoredArrays(paths)


def _describe(folder: Path) -> _Description:
    with reading(folder / "config.json", "OWL-ViT's description", _WAY_OUT):
        description = pretrained.read_description(folder)
        kind = description.get("model_type")
        if kind not in MODEL_TYPES:
            raise ValueError(f'its model_type is "{kind}"')

        image = _tower(description.get("vision_config"), _IMAGE_DEFAULTS | {"patch_size": _DEFAULT_PATCH[kind]})
        words = _tower(description.get("text_config"), _TEXT_DEFAULTS)
        embedding = words["hidden_size"]  # the class head projects to the text tower's width
        return _Description(
            kind,
            ImageSizes(_block_sizes(image), image["patch_size"], image["image_size"], embedding, kind == "owlv2"),
            TextSizes(_block_sizes(words), words["vocab_size"], words["max_position_embeddings"], embedding),
        )


def _tower(stated: dict[str, Any] | None, defaults: dict[str, int]) -> dict[str, Any]:
    tower: dict[str, Any] = _DEFAULTS | defaults | (stated or {})
    for name in (*defaults, "num_hidden_layers"):
        if type(tower[name]) is not int or not 0 < tower[name] <= _LARGEST[name]:
            raise ValueError(f"its {name} is {tower[name]!r}, which no OWL-ViT model has")
    return tower


def _block_sizes(tower: dict[str, Any]) -> BlockSizes:
    sizes = BlockSizes(
        width=tower["hidden_size"],
        depth=tower["num_hidden_layers"],
        heads=tower["num_attention_heads"],
        hidden=tower["intermediate_size"],
        activation=tower["hidden_act"],
        epsilon=float(tower["layer_norm_eps"]),
    )
    if sizes.activation not in ("quick_gelu", "gelu"):
        raise ValueError(f'its hidden_act is "{sizes.activation}", not "quick_gelu" or "gelu"')
    if sizes.width % sizes.heads:
        raise ValueError(f"its width of {sizes.width} does not divide into {sizes.heads} heads")
    return sizes


def _image_weights(arrays: StoredArrays, tower: str, sizes: ImageSizes) -> Weights:
    cells = sizes.side // sizes.patch
    positions = arrays[f"{tower}.embeddings.position_embedding.weight"]
    if len(positions) != 1 + cells**2:
        raise ValueError(f"it has {len(positions) - 1} positions, and config.json asks for {cells**2}")

    return {
        "embed/kernel": arrays.patch_kernel(f"{tower}.embeddings.patch_embedding"),
        "positions": positions[1:].reshape(cells, cells, -1),
        "leading": arrays[f"{tower}.embeddings.class_embedding"][np.newaxis] + positions[:1],
        **prefixed("first_norm", arrays.norm(f"{tower}.pre_layernorm")),
        **prefixed("blocks", _blocks(arrays, tower, sizes.blocks.depth)),
        **prefixed("norm", arrays.norm(f"{tower}.post_layernorm")),
        **prefixed("merged_norm", arrays.norm("layer_norm")),
        **prefixed("box1", arrays.linear("box_head.dense0")),
        **prefixed("box2", arrays.linear("box_head.dense1")),
        **prefixed("box3", arrays.linear("box_head.dense2")),
        **prefixed("embedding", arrays.linear("class_head.dense0")),
        **prefixed("shift", arrays.linear("class_head.logit_shift")),
        **prefixed("scale", arrays.linear("class_head.logit_scale")),
    }


def _text_weights(arrays: StoredArrays, kind: str, sizes: TextSizes) -> Weights:
    tower = f"{kind}.text_model"
    return {
        "words": arrays[f"{tower}.embeddings.token_embedding.weight"],
        "positions": arrays[f"{tower}.embeddings.position_embedding.weight"],
        **prefixed("blocks", _blocks(arrays, tower, sizes.blocks.depth)),
        **prefixed("norm", arrays.norm(f"{tower}.final_layer_norm")),
        **prefixed("projection", arrays.linear(f"{kind}.text_projection")),
    }


def _blocks(arrays: StoredArrays, tower: str, depth: int) -> Weights:
    if f"{tower}.encoder.layers.{depth}.layer_norm1.weight" in arrays:
        raise ValueError(f"it has more than the {depth} layers that config.json states")
    return pretrained.stacked(lambda index: _block(arrays, f"{tower}.encoder.layers.{index}"), depth)


def _block(arrays: StoredArrays, layer: str) -> Weights:
    attention = f"{layer}.self_attn"
    return {
        **prefixed("norm1", arrays.norm(f"{layer}.layer_norm1")),
        **prefixed("qkv", arrays.linear(f"{attention}.q_proj", f"{attention}.k_proj", f"{attention}.v_proj")),
        **prefixed("out", arrays.linear(f"{attention}.out_proj")),
        **prefixed("norm2", arrays.norm(f"{layer}.layer_norm2")),
        **prefixed("fc1", arrays.linear(f"{layer}.mlp.fc1")),
        **prefixed("fc2", arrays.linear(f"{layer}.mlp.fc2")),
    }
