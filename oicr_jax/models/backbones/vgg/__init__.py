"""A VGG as a frozen backbone. The paper's networks train its layers instead: see `recipes.oicr`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8

from oicr_jax.models.backbones.preprocessing import Preprocessing
from oicr_jax.models.backbones.protocol import checked_image
from oicr_jax.models.backbones.vgg.layers import BACKBONES, Backbone, backbone_stride
from oicr_jax.models.weights import Skeleton, Weights

_SIDE_STEP = 64


class Vgg:
    def __init__(self, name: str, width_factor: float, preprocessing: Preprocessing, weights: Weights) -> None:
        self.stride = backbone_stride(name)
        self.width = len(weights[f"{BACKBONES[name][-1].name}/bias"])
        self.preprocessing = preprocessing
        self.weights = weights
        self._layers = skeleton(name, width_factor)
        self._on_device = functools.cache(lambda device: jax.device_put(weights, device))
        self._features = jax.jit(self._padded_features)

    def __call__(
        self, image: UInt8[np.ndarray, "H W 3"], device: jax.Device | None = None
    ) -> Float[np.ndarray, "h w D"]:
        height, width, _ = checked_image(image, self.stride).shape
        padded = np.pad(image, ((0, -height % _SIDE_STEP), (0, -width % _SIDE_STEP), (0, 0)))
        features, (rows, columns) = self._features(self._on_device(device), padded, np.array([height, width], np.int32))
        return np.asarray(features)[: int(rows), : int(columns)]

    def _padded_features(self, weights: Weights, image: Array, extent: Array) -> tuple[Array, Array]:
        return self._layers.bind(weights)(self.preprocessing(image), extent)


def skeleton(name: str, width_factor: float) -> Skeleton[Backbone]:
    return Skeleton(lambda rngs: Backbone(name, width_factor, jnp.float32, rngs))
