"""The networks on a frozen backbone's grid of patches. Each stage holds the one before it, frozen, and adds to it."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int
from ml_collections import ConfigDict

from oicr_jax.method import maps
from oicr_jax.method.box_objective import box_losses
from oicr_jax.method.objective import Classifier, Outputs
from oicr_jax.models.backbones import backbone_layers, backbone_width
from oicr_jax.models.heads import HiddenLayers, classifier_names
from oicr_jax.ops.area_pool import area_pool

USUAL_THRESHOLD = 0.1  # of a class, until photos that were held out give it its own
_TEMPERATURE = 4  # tokens are large: this keeps Adam's first steps from making the maps sure

Grid = Float[Array, "H W D"]
Extent = Int[Array, "2"]


class FirstMaps(nnx.Module):
    """One linear layer that classifies each patch, taught by the tags."""

    frozen_parts: tuple[str, ...] = ()

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.first = nnx.Linear(backbone_width(model), classes + 1, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def __call__(self, grid: Grid, extent: Extent, *_: Any) -> Any:
        tokens, valid = _patches(grid, extent)
        return self.first(tokens) / _TEMPERATURE, valid, _border(grid, extent)

    @staticmethod
    def losses(outputs: Any, boxes: Array, image_labels: Array, *_: Any) -> dict[str, Array]:
        logits, valid, border = outputs
        return {"loss_tags": maps.tag_loss(logits, image_labels, valid, border)}


class SecondMaps(FirstMaps):
    """Another linear layer, taught patch by patch by the first maps once they are widened to whole objects."""

    frozen_parts: tuple[str, ...] = ("first/", "components/", "directions")

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        super().__init__(model, classes, rngs)
        width = backbone_width(model)
        self.second = nnx.Linear(width, classes + 1, kernel_init=nnx.initializers.zeros, rngs=rngs)
        # These two are not learnt but measured: see `training.maps`.
        self.components = nnx.Linear(width, min(model.components, width), rngs=rngs)
        self.directions = nnx.Param(jnp.zeros((classes, self.components.out_features)))

    def __call__(self, grid: Grid, extent: Extent, *_: Any) -> Any:
        tokens, valid = _patches(grid, extent)
        wholes = maps.unit(self.components(tokens)) @ self.directions[...].T
        both = maps.smoothed(jnp.hstack([_probabilities(self.first, tokens), wholes]), tokens, valid)
        return self.second(tokens) / _TEMPERATURE, *jnp.split(both, 2, axis=1), valid

    @staticmethod
    def losses(outputs: Any, boxes: Array, image_labels: Array, *_: Any) -> dict[str, Array]:
        logits, first, wholes, valid = outputs
        weights = maps.patch_weights(maps.widened(first, wholes, image_labels), valid)
        return {"loss_patches": maps.patch_loss(logits, weights)}

    def object_directions(self, grid: Grid, extent: Extent, tags: Bool[Array, "C"]) -> Float[Array, "C components"]:
        """This photo's part of new `directions`: to its first maps, widened by the present ones if there are any."""
        _, first, wholes, _ = self(grid, extent)
        marked = jnp.where(self.directions[...].any(), maps.widened(first, wholes, tags), first)
        return maps.object_directions(marked, self.components(_patches(grid, extent)[0]), _border(grid, extent))


class BoxHeads(SecondMaps):
    """The detector: K heads that each classify and correct a box, from its features and its surroundings'."""

    frozen_parts = (*SecondMaps.frozen_parts, "second/", "backbone/", "thresholds")
    losses = staticmethod(box_losses)  # type: ignore[assignment]

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        super().__init__(model, classes, rngs)
        self.backbone = backbone_layers(model, rngs)  # it has run before the batch, and is here to be stored
        self.pool_size, self.shortlist, self.names = model.pool_size, model.shortlist, classifier_names(model)
        self.fair_shortlist = model.get("fair_shortlist", False)
        self.thresholds = nnx.Param(jnp.full(classes, USUAL_THRESHOLD))
        inputs = (model.pool_size**2 + 4) * self.components.out_features
        self.hidden = HiddenLayers(inputs, model.hidden, model.dropout, rngs)
        normal, outputs = nnx.initializers.normal(0.01), classes + 1 + 4
        self.heads = nnx.Dict(
            {name: nnx.Linear(model.hidden[-1], outputs, kernel_init=normal, rngs=rngs) for name in self.names}
        )

    def __call__(
        self, grid: Grid, extent: Extent, boxes: Float[Array, "R 4"], valid: Bool[Array, "R"], key: Array | None = None
    ) -> Outputs:
        """Of many boxes, the heads see the `shortlist` that fit the maps best. The others are background."""
        (tokens, on_photo), scale = _patches(grid, extent), 1 / self.backbone.stride
        # In training the maps only rank a head's seeds, and smoothing them would double the cost of a step.
        second = self.second_maps(grid, extent, smooth=key is None)
        fit = maps.box_fit(*area_pool(second, boxes, 1, scale))
        in_photo = maps.photo_scores(_probabilities(self.first, tokens), on_photo)
        # An object in a crowd has its like all round it, so detection leans less on the fit than the seeds do.
        midn = in_photo * fit ** (0.25 if key is None else 1)
        seen: Any = slice(None)
        if key is None and len(boxes) > self.shortlist:
            merit = jnp.sqrt(in_photo * fit).sum(axis=1) if self.fair_shortlist else midn.max(axis=1)
            seen = jax.lax.top_k(jnp.where(valid, merit, -1), self.shortlist)[1]

        features = jnp.where(on_photo[:, None], self.components(tokens), 0).reshape(*grid.shape[:2], -1)
        pooled = jnp.concatenate(area_pool(features, boxes[seen], self.pool_size, scale), axis=1)
        x, classes = self.hidden(pooled.reshape(len(pooled), -1), valid[seen], key), fit.shape[1]
        classifiers, unseen = [], jnp.zeros((len(boxes), classes + 1 + 4)).at[:, classes].set(100)
        for name in self.names:
            logits, deltas = jnp.split(unseen.at[seen].set(self.heads[name](x)), [classes + 1], axis=1)
            classifiers.append(Classifier(name, logits, jnp.broadcast_to(deltas[:, None], (*fit.shape, 4))))
        return Outputs(midn, classifiers, second)

    def second_maps(self, grid: Grid, extent: Extent, smooth: bool = True) -> Float[Array, "H W C"]:
        tokens, valid = _patches(grid, extent)
        second = _probabilities(self.second, tokens)
        second = maps.smoothed(second, tokens, valid) if smooth else jnp.where(valid[:, None], second, 0)
        return second.reshape(*grid.shape[:2], -1)


def _patches(grid: Grid, extent: Extent) -> tuple[Float[Array, "N D"], Bool[Array, "N"]]:
    valid = (jnp.arange(grid.shape[0])[:, None] < extent[0]) & (jnp.arange(grid.shape[1]) < extent[1])
    return grid.reshape(valid.size, -1).astype(jnp.float32), valid.ravel()


def _border(grid: Grid, extent: Extent) -> Bool[Array, "N"]:
    y, x = jnp.indices(grid.shape[:2]).reshape(2, -1)
    return (y < extent[0]) & (x < extent[1]) & ((y == 0) | (x == 0) | (y == extent[0] - 1) | (x == extent[1] - 1))


def _probabilities(layer: nnx.Linear, tokens: Float[Array, "N D"]) -> Float[Array, "N C"]:
    return jax.nn.softmax(layer(tokens) / _TEMPERATURE)[:, :-1]
