"""All of detection as one pure function of the pixels, for an export to ONNX."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.base.errors import InputError
from oicr_jax.inference.detections import FINAL
from oicr_jax.inference.program import Kept, Program
from oicr_jax.models.backbones.dinov2 import embed_square
from oicr_jax.models.backbones.owlvit import Candidates, OwlVit, skeleton
from oicr_jax.models.backbones.transformer import area_matrix
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes.owl.detect import detect
from oicr_jax.recipes.owl.source import Features, OwlSource

_OfShape = Callable[[int, int], Any]  # arrays that follow from the height and the width of the photo in the picture
_Chooser = Callable[[_OfShape], Any]  # gives those that suit this photo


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
    shorter, longer = (cells * owl.stride for cells in owl.sizes.corner(source.share))

    def detect_in(weights: Any, picture: Float[Array, "S S 3"], size: Float[Array, "2"]) -> Kept:
        def by_shape(function: _OfShape) -> Any:
            """Chooses by value, so that one copy of the towers serves lying and upright photos."""
            pick = functools.partial(jnp.where, size[0] > size[1])
            return jax.tree.map(pick, function(longer, shorter), function(shorter, longer))

        candidates = _candidates(owl, weights["owl"], picture, by_shape)
        features = Features(candidates)
        if "dino" in weights:
            square = _shrunk(picture, source.grids.cells * towers.dino.stride, by_shape)
            features = features._replace(grid=embed_square(towers.dino.sizes, weights["dino"], square))
        if "dino" in weights and source.close_ups:
            extent = by_shape(lambda height, width: jnp.array([width, height], jnp.float32))
            features = features._replace(close_ups=source.look_closely(weights["dino"], picture, extent, candidates))

        pairs = detect(blueprint.bind(weights["heads"]), features, size, config)[FINAL]
        return Kept(pairs.boxes, jnp.where(pairs.kept, pairs.scores, 0), pairs.labels)

    return Program((shorter, longer), weights, detect_in)


def _candidates(owl: OwlVit, weights: Weights, picture: Float[Array, "S S 3"], by_shape: _Chooser) -> Candidates:
    """As `find_candidates` gives them."""
    tower = skeleton(owl.sizes).bind(weights)
    pixels = owl.preprocessing(picture)
    found = tower.on_patches(*by_shape(lambda height, width: tower.cut(pixels[:height, :width])))

    filled = by_shape(lambda height, width: jnp.array([width, height, width, height]) / owl.sizes.side)
    return found._replace(boxes=found.boxes / filled)


def _shrunk(picture: Float[Array, "S S 3"], side: int, by_shape: _Chooser) -> Float[Array, "side side 3"]:
    """The photo's part, by area, as `CanvasGrids` does on the host."""

    def shrinking(size: int) -> Float[np.ndarray, "side S"]:
        return np.pad(area_matrix(size, side), [(0, 0), (0, len(picture) - size)])

    down, across = by_shape(lambda height, width: (shrinking(height), shrinking(width)))
    return jnp.round(down @ picture.transpose(2, 0, 1) @ across.T).transpose(1, 2, 0)
