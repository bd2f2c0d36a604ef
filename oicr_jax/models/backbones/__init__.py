"""Backbones: from pixels to a grid of features. This is the one place that chooses among them."""

from pathlib import Path

from flax import nnx
from ml_collections import ConfigDict

from oicr_jax.models.backbones import vgg
from oicr_jax.models.backbones.dinov2 import Dinov2
from oicr_jax.models.backbones.dinov2.layers import Sizes, Transformer
from oicr_jax.models.backbones.dinov2.weights import load_dinov2, names_dinov2
from oicr_jax.models.backbones.owlvit import OwlVit
from oicr_jax.models.backbones.owlvit.weights import load_owlvit, names_owlvit
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.backbones.protocol import FrozenBackbone
from oicr_jax.models.backbones.vgg.layers import BACKBONES, Backbone, Layer, backbone_stride, narrowed
from oicr_jax.models.backbones.vgg.weights import import_weights
from oicr_jax.models.weights import Weights, prefixed, under

__all__ = [
    "BACKBONES",
    "DINOV2",
    "Backbone",
    "FrozenBackbone",
    "Layer",
    "backbone_layers",
    "backbone_stride",
    "backbone_width",
    "bind_backbone",
    "load_backbone",
    "narrowed",
]

DINOV2 = "dinov2"  # the value of `model.backbone` beside those of BACKBONES


def load_backbone(source: str | Path, precision: str = "float32") -> FrozenBackbone | OwlVit:
    """DINOv2, OWL-ViT or OWLv2 from a Hugging Face hub name or a folder, or VGG16's convolutions from a weight file.

    backbone = load_backbone("facebook/dinov2-small")
    tokens = backbone(image)  # uint8 RGB [H, W, 3], sides multiples of 14 -> [H/14, W/14, 384]

    backbone = load_backbone("google/owlvit-base-patch32")
    found = backbone(image)  # any size -> 576 candidates, with .boxes, .embeddings, .shifts and .scales

    `precision` is "float32", "bfloat16", or "auto" for the faster one on this hardware. A VGG is always float32.
    """
    if names_owlvit(source):
        return load_owlvit(source, precision)
    if names_dinov2(str(source)):
        return load_dinov2(source, precision)

    shapes = prefixed("backbone", vgg.skeleton("vgg16", 1).shapes)
    weights, preprocessing = import_weights(Path(source).expanduser(), "vgg16", shapes, "auto", with_fc=False)
    return vgg.Vgg("vgg16", 1, PREPROCESSING[preprocessing], under("backbone", weights))


def bind_backbone(model: ConfigDict, weights: Weights) -> FrozenBackbone:
    if model.backbone == DINOV2:
        return Dinov2(Sizes(**model.vit), weights)
    return vgg.Vgg(model.backbone, model.width, PREPROCESSING[model.preprocessing], weights)


def backbone_width(model: ConfigDict) -> int:
    return (
        model.vit.width if model.backbone == DINOV2 else narrowed(BACKBONES[model.backbone][-1].channels, model.width)
    )


def backbone_layers(model: ConfigDict, rngs: nnx.Rngs) -> Transformer | Backbone:
    """The module that holds a frozen backbone's weights in a network."""
    if model.backbone == DINOV2:
        return Transformer(Sizes(**model.vit), rngs)
    return Backbone(model.backbone, model.width, "float32", rngs)
