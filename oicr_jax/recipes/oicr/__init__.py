"""The paper's recipe and its successors: a VGG, RoI pooling, a MIDN and refinement heads, all trained at once."""

from collections.abc import Sequence

from ml_collections import ConfigDict

from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.views import Pixels, Source
from oicr_jax.models.backbones import backbone_stride
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.recipes.imagenet import imagenet_weights
from oicr_jax.recipes.oicr import checks
from oicr_jax.recipes.oicr.network import ContextNetwork, Network
from oicr_jax.recipes.oicr.pooled import PooledFeatures
from oicr_jax.recipes.oicr.predictor import OicrPredictor
from oicr_jax.training.recipe import Pretrained, Recipe
from oicr_jax.training.stages import FEATURES, Run, Stage


class OicrRecipe(Recipe):
    """With context pooling, as in configs/laptop.py, the convolutions are frozen and run before training."""

    def check_config(self, config: ConfigDict) -> None:
        checks.check_config(config)

    def pretrained(self, config: ConfigDict, classes: Sequence[str]) -> Pretrained:
        return imagenet_weights(config, lambda settled: self.blueprint(settled, len(classes)))

    def blueprint(self, config: ConfigDict, classes: int) -> Blueprint:
        model = config.model
        network = ContextNetwork if model.pooling == "context" else Network
        frozen = [f"backbone/{prefix}" for prefix in model.frozen]
        return Blueprint(lambda rngs: network(model, classes, rngs), frozen, gradient_factors=_gradient_factors(config))

    def source(self, config: ConfigDict, blueprint: Blueprint, weights: Weights) -> Source:
        if config.model.pooling == "context":
            return PooledFeatures(config.model, blueprint, weights, config.proposals.max_count)
        return Pixels(backbone_stride(config.model.backbone))

    def stages(self, config: ConfigDict) -> list[Stage]:
        training = Stage("training the detector", Run.fit)
        return [FEATURES, training] if config.model.pooling == "context" else [training]

    def predictor(self, checkpoint: Checkpoint) -> OicrPredictor:
        blueprint = self.blueprint(checkpoint.config, len(checkpoint.classes))
        return OicrPredictor(checkpoint, blueprint, self.source(checkpoint.config, blueprint, checkpoint.weights))


def _gradient_factors(config: ConfigDict) -> dict[str, float]:
    """The paper's rates were set for Caffe's weights. On torchvision's, fc6 then learns too slowly beside the heads,
    and the MIDN settles on parts. A factor of k squared trains as if fc6's input were k times as large, and its
    kernel k times as small."""
    model = config.model
    is_torchvisions = model.preprocessing == "torchvision" and model.weights.lower() not in ("none", "")
    if not (is_torchvisions and model.pooling == "grid"):
        return {}
    return {"hidden/fc6/kernel": config.train.torchvision_fc6_factor}
