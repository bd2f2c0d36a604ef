"""A frozen backbone's output for each photo: computed once, and kept on disk."""

from ml_collections import ConfigDict

from oicr_jax.data.views import Pixels, Source
from oicr_jax.features.grids import FeatureGrids
from oicr_jax.features.pooled import PooledFeatures
from oicr_jax.models.backbones import backbone_stride, bind_backbone
from oicr_jax.models.network import Blueprint
from oicr_jax.models.weights import Weights, under


def source_for(blueprint: Blueprint, weights: Weights, proposals: ConfigDict) -> Source:
    """What a network's views are made from: pixels, unless its backbone is frozen and so runs before the batch."""
    model = blueprint.model
    if model.pooling == "patches":
        backbone = bind_backbone(model, under("backbone", weights))
        return FeatureGrids(backbone, proposals.max_count, proposals.merge_by_colour)
    if model.pooling == "context":
        return PooledFeatures(blueprint, weights, proposals.max_count)
    return Pixels(backbone_stride(model.backbone))
