"""All of detection as one pure function of the pixels, for an export to ONNX."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt8
from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.program import Kept, Program
from oicr_jax.models.backbones.dinov2 import Dinov2, Patches, embed_patches
from oicr_jax.models.backbones.owlvit import Canvas, find_with_early_grid
from oicr_jax.models.backbones.transformer import area_matrix
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes.owl.detect import detect
from oicr_jax.recipes.owl.source import Features
from oicr_jax.recipes.owl.towers import Towers, early_cells


def whole_program(config: ConfigDict, towers: Towers, blueprint: Blueprint, heads: Weights) -> Program:
    """`heads` are the weights of the blueprint, which has no towers."""
    owl = towers.owl
    if owl.sizes.pads:
        raise InputError(
            "OWLv2 blurs each photo by an amount that depends on its size, which the ONNX graph does not do. "
            "Export a detector that was trained on OWL-ViT, or leave out --format."
        )

    weights = {"heads": heads, "owl": owl.weights}
    if config.test.head == "full":
        weights["dino"] = towers.dino.weights
    cells = early_cells(config.model) if config.test.head == "fast" else 0

    def detect_in(weights: Any, square: UInt8[Array, "S S 3"], size: Float[Array, "2"]) -> Kept:
        canvas = Canvas(square, filled=jnp.ones(2))
        candidates, early = find_with_early_grid(owl.sizes, weights["owl"], canvas, cells)
        grid = _grid(towers.dino, weights["dino"], square, config.model.cells) if "dino" in weights else None

        pairs = detect(blueprint.bind(weights["heads"]), Features(candidates, grid, early), size, config)[FINAL]
        return Kept(pairs.boxes, jnp.where(pairs.kept, pairs.scores, 0), pairs.labels)

    return Program(owl.sizes.side, weights, detect_in)


def _grid(dino: Dinov2, weights: Weights, square: UInt8[Array, "S S 3"], cells: int) -> Float[Array, "cells cells D"]:
    """What `SquareGrids` computes, with its work on the host done here."""
    side = cells * dino.stride
    shrink = area_matrix(len(square), side)
    planes = shrink @ square.astype(jnp.float32).transpose(2, 0, 1) @ shrink.T

    pixels = jnp.round(planes).reshape(3, cells, dino.stride, cells, dino.stride).transpose(1, 3, 2, 4, 0)
    patches = Patches(pixels.reshape(cells**2, -1, 3), dino.positions(cells, cells), real=cells**2)
    return embed_patches(dino.sizes, weights, patches).reshape(cells, cells, -1)
