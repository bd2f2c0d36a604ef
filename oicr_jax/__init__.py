"""Weakly supervised object detection: OICR (Tang et al., CVPR 2017) in JAX and Flax."""

import importlib
from typing import TYPE_CHECKING, Any

from oicr_jax.base.errors import InputError

if TYPE_CHECKING:
    from oicr_jax.api import Detector, train
    from oicr_jax.evaluation.evaluate import evaluate
    from oicr_jax.inference.detections import Detections
    from oicr_jax.method.labels import pseudo_labels
    from oicr_jax.method.losses import image_loss, refinement_loss
    from oicr_jax.method.midn import midn_scores
    from oicr_jax.method.seeds import Seeds
    from oicr_jax.models.backbones import load_backbone
    from oicr_jax.ops.boxes import box_iou
    from oicr_jax.ops.nms import nms
    from oicr_jax.ops.roi_pool import roi_pool

__version__ = "0.2.0"

__all__ = [
    "Detections",
    "Detector",
    "InputError",
    "Seeds",
    "box_iou",
    "evaluate",
    "image_loss",
    "load_backbone",
    "midn_scores",
    "nms",
    "pseudo_labels",
    "refinement_loss",
    "roi_pool",
    "train",
]

# Imported on first use, so that `oicr --help` does not wait for JAX.
_MODULES = {
    "Detections": "inference.detections",
    "Detector": "api",
    "Seeds": "method.seeds",
    "box_iou": "ops.boxes",
    "evaluate": "evaluation.evaluate",
    "image_loss": "method.losses",
    "load_backbone": "models.backbones",
    "midn_scores": "method.midn",
    "nms": "ops.nms",
    "pseudo_labels": "method.labels",
    "refinement_loss": "method.losses",
    "roi_pool": "ops.roi_pool",
    "train": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'oicr_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"oicr_jax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
