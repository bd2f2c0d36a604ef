"""All of detection as one pure function of the pixels, for an export to ONNX."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt8
from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.program import Kept, Program
from oicr_jax.models.backbones.dinov2 import embed_square
from oicr_jax.models.backbones.owlvit import Canvas, find_candidates
from oicr_jax.models.backbones.transformer import area_matrix
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes.owl.detect import detect
from oicr_jax.recipes.owl.source import Features, OwlSource


def whole_program(config: ConfigDict, source: OwlSource, blueprint: Blueprint, heads: Weights) -> Program:
    """`heads` are the weights of the blueprint, which has no towers."""
    towers = source.towers
    owl = towers.owl
    if owl.sizes.pads:
        raise InputError(
            "OWLv2 blurs each photo by an amount that depends on its size, which the ONNX graph does not do. "
            "Export a detector that was trained on OWL-ViT, or leave out --format."
        )

    weights = {"heads": heads, "owl": owl.weights}
    if config.test.head == "full":
        weights["dino"] = towers.dino.weights
    rows, columns = owl.sizes.corner(source.share)

    def detect_in(weights: Any, square: UInt8[Array, "S S 3"], size: Float[Array, "2"]) -> Kept:
        pixels = _shrunk(square, rows * owl.stride, columns * owl.stride)
        canvas = Canvas(pixels, filled=jnp.array([columns, rows]) / owl.sizes.cells)
        candidates = find_candidates(owl.sizes, weights["owl"], canvas)
        grid = None
        if "dino" in weights:
            side = source.grids.cells * towers.dino.stride
            grid = embed_square(towers.dino.sizes, weights["dino"], _shrunk(pixels, side, side))

        pairs = detect(blueprint.bind(weights["heads"]), Features(candidates, grid), size, config)[FINAL]
        return Kept(pairs.boxes, jnp.where(pairs.kept, pairs.scores, 0), pairs.labels)

    return Program(owl.sizes.side, weights, detect_in)


def _shrunk(image: UInt8[Array, "H W 3"], height: int, width: int) -> Float[Array, "height width 3"]:
    """By area, as `CanvasGrids` does on the host."""
    planes = image.astype(jnp.float32).transpose(2, 0, 1)
    planes = area_matrix(image.shape[0], height) @ planes @ area_matrix(image.shape[1], width).T
    return jnp.round(planes).transpose(1, 2, 0)
