"""The recipe of configs/dinov2.py: maps of a frozen backbone's patches give the seeds for three box heads.

docs/reference/dinov2.md draws it. In the order of a run: superpixels.py and candidates.py find boxes,
map_stages.py learns the maps of method/maps.py, seeds.py cuts them into boxes, objective.py teaches the heads of
networks.py, and detect.py detects.
"""

from collections.abc import Iterator, Sequence
from types import MappingProxyType

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.checkpoints import Checkpoint
from oicr_jax.data.example import Dataset
from oicr_jax.models.backbones import DINOV2
from oicr_jax.models.backbones.dinov2.weights import load_dinov2
from oicr_jax.models.backbones.pretrained import hub_revision
from oicr_jax.models.weights import Blueprint, Weights, prefixed
from oicr_jax.recipes.imagenet import imagenet_weights
from oicr_jax.recipes.patches import checks, networks, stages
from oicr_jax.recipes.patches.costs import early_costs
from oicr_jax.recipes.patches.outlines import OutlinedGrids
from oicr_jax.recipes.patches.predictor import PatchPredictor
from oicr_jax.training.doctor.costs import Costs, Part
from oicr_jax.training.recipe import Pretrained, Recipe
from oicr_jax.training.stages import Stage


class PatchRecipe(Recipe):
    fast_settings = MappingProxyType(
        {"proposals.method": "superpixels", "proposals.path": "", "test.add_search": False}
    )

    def check_config(self, config: ConfigDict) -> None:
        checks.check_config(config)

    def check_tags(self, dataset: Dataset) -> None:
        checks.check_tags_teach(dataset)

    def pretrained(self, config: ConfigDict, classes: Sequence[str]) -> Pretrained:
        model = config.model
        if model.backbone != DINOV2 or model.weights.lower() in ("none", ""):
            return imagenet_weights(config, lambda settled: self.blueprint(settled, len(classes)))

        checks.check_weights(model)
        revision = hub_revision(model.weights, model.revision)
        backbone = load_dinov2(model.weights, revision=revision)
        console.say(f"Weights: {model.weights}, {backbone.sizes.depth} layers of width {backbone.width}.")

        sizes = {f"model.vit.{name}": value for name, value in backbone.sizes._asdict().items()}
        settings = {"model.preprocessing": "torchvision", "model.revision": revision}
        return Pretrained(prefixed("backbone", backbone.weights), settings | sizes)

    def blueprint(self, config: ConfigDict, classes: int) -> Blueprint:
        return networks.blueprint(config.model, classes)

    def source(self, config: ConfigDict, blueprint: Blueprint, weights: Weights) -> OutlinedGrids:
        return OutlinedGrids.of(config, weights)

    def stages(self, config: ConfigDict) -> list[Stage]:
        return stages.STAGES

    def check_detects(self, checkpoint: Checkpoint, path: object) -> None:
        if checkpoint.config.model.stage != "box_heads":
            raise InputError(f"{path}: holds only a run's patch maps. Pass the workdir that it lies in.")

    def predictor(self, checkpoint: Checkpoint) -> PatchPredictor:
        return PatchPredictor(checkpoint)

    def early_costs(self, costs: Costs) -> Iterator[Part]:
        return early_costs(costs)
