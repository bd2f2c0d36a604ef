"""The paper's network, on one image: backbone, RoI pooling, hidden layers, heads."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int, UInt8
from ml_collections import ConfigDict

from oicr_jax.data.batches import Sample
from oicr_jax.method.objective import Outputs, image_losses
from oicr_jax.models.backbones import Backbone, narrowed
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.hidden import HiddenLayers
from oicr_jax.ops.context import context_parts, context_pool
from oicr_jax.ops.roi_pool import roi_pool
from oicr_jax.recipes.oicr.heads import Heads

_CODE_SCALE = 16  # context features are kept as one byte each: 16 times their square root
_FEATURE_SCALE = 20  # dividing by it brings them to about the size that the hidden layers expect


class Network(nnx.Module):
    """Section 4.1."""

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.dtype = jnp.dtype(model.dtype)
        self.preprocess = PREPROCESSING[model.preprocessing]
        self.backbone = Backbone(model.backbone, model.width, self.dtype, rngs)
        self.pool_size = model.pool_size
        self.spatial_scale = 1 / self.backbone.stride

        sizes = [narrowed(size, model.width) for size in model.hidden]
        channels = self.backbone.channels
        self.first_parts = self.parts() if model.midn_sees_context else model.pool_size**2
        self.hidden = HiddenLayers(self.first_parts * channels, sizes, model.dropout, rngs)

        self.separate_hidden = model.separate_hidden and model.midn and (model.refinements or model.fast_rcnn)
        if self.separate_hidden:
            self.classifier_hidden = HiddenLayers(self.parts() * channels, sizes, model.dropout, rngs)
        self.heads = Heads(sizes[-1], classes, model, rngs)

    def __call__(
        self, inputs: Array, extent: Array, boxes: Array, valid: Array, dropout_key: Array | None = None
    ) -> Outputs:
        """The heads' outputs for a view. Dropout is all that differs in training."""
        return self.score(self.pool(inputs, extent, boxes, valid), valid, dropout_key)

    def losses(self, sample: Sample, method: ConfigDict, key: Array) -> dict[str, Array]:
        """Eq. 5."""
        view = sample.view
        dropout_key, sampling_key = jax.random.split(key)
        outputs = self(*view, dropout_key)
        return image_losses(outputs, view.boxes, sample.tags, view.valid, method, sampling_key, sample.teacher_seeds)

    def parts(self) -> int:
        return self.pool_size**2

    def pool(
        self, image: UInt8[Array, "H W 3"], extent: Int[Array, "2"], boxes: Float[Array, "R 4"], valid: Bool[Array, "R"]
    ) -> Float[Array, "R parts D"]:
        """The features of each proposal. `extent` is the image's size without its padding."""
        features, extent = self.backbone(self.preprocess(image), extent)
        pooled = roi_pool(features, boxes, self.pool_size, self.spatial_scale, extent, valid)
        return pooled.reshape(len(boxes), -1, features.shape[2])

    def score(
        self, pooled: Float[Array, "R parts D"], valid: Bool[Array, "R"], dropout_key: Array | None = None
    ) -> Outputs:
        first_key, second_key = (None, None) if dropout_key is None else jax.random.split(dropout_key)
        x = self.hidden(pooled[:, : self.first_parts].reshape(len(pooled), -1), valid, first_key)
        if not self.separate_hidden:
            return self.heads(x, valid)

        classifier_input = self.classifier_hidden(pooled.reshape(len(pooled), -1), valid, second_key)
        return self.heads(x, valid, classifier_input)


class ContextNetwork(Network):
    """On frozen convolutions. `pool` runs before the batch, and describes each box's surroundings too."""

    def __call__(
        self, inputs: Array, extent: Array, boxes: Array, valid: Array, dropout_key: Array | None = None
    ) -> Outputs:
        pooled = jnp.square(inputs / _CODE_SCALE) / _FEATURE_SCALE
        return self.score(pooled.astype(self.dtype), valid, dropout_key)

    def parts(self) -> int:
        return context_parts(self.pool_size)

    def pool(self, image: Array, extent: Array, boxes: Array, valid: Array) -> UInt8[Array, "R parts D"]:
        features, extent = self.backbone(self.preprocess(image), extent)
        pooled = context_pool(features, boxes, self.pool_size, self.spatial_scale, extent)
        codes = jnp.round(jnp.sqrt(jnp.maximum(pooled, 0)) * _CODE_SCALE)
        return jnp.minimum(codes, 255).astype(jnp.uint8)
