"""The three networks of a run. Each stores the layers of the one before it, frozen, beside its own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int
from ml_collections import ConfigDict

from oicr_jax.data.batches import Sample
from oicr_jax.data.views import View
from oicr_jax.method import maps
from oicr_jax.method.maps import Patches
from oicr_jax.method.objective import Classifier, Outputs
from oicr_jax.method.thresholds import USUAL_THRESHOLD
from oicr_jax.models.backbones import backbone_layers, backbone_width
from oicr_jax.models.hidden import HiddenLayers, refinement_names
from oicr_jax.models.weights import Blueprint
from oicr_jax.ops.area_pool import area_pool
from oicr_jax.ops.vectors import unit
from oicr_jax.recipes.patches.objective import box_losses

_FIT_POWER = 0.25  # an object in a crowd has its like all round it, so detection leans less on the fit than seeds do
_SURE_BACKGROUND = 100  # the logit of a box that the heads do not see
_STRIPS = 4  # pooled around a box
_CLASSES_AT_ONCE = 32  # pooling a map holds 80 numbers for each box
_HEAD_SPREAD = 0.01  # the standard deviation of a head's first weights

Grid = Float[Array, "H W D"]
Extent = Int[Array, "2"]  # the rows and columns of a grid that are not padding


class PatchClassifier(nnx.Linear):
    """Gives each patch a class or the background, which is last."""

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        super().__init__(backbone_width(model), classes + 1, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def logits(self, patches: Patches) -> Float[Array, "N C+1"]:
        return self(patches.tokens) / maps.TEMPERATURE

    def maps(self, patches: Patches) -> Float[Array, "N C"]:
        return jax.nn.softmax(self.logits(patches))[:, :-1]


class FirstMaps(nnx.Module):
    """One linear layer that classifies each patch, taught by the tags."""

    frozen: tuple[str, ...] = ()

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.first = PatchClassifier(model, classes, rngs)

    def losses(self, sample: Sample, method: ConfigDict, key: Array) -> dict[str, Array]:
        patches = Patches.of(sample.view.inputs, sample.view.extent)
        return {"loss_tags": maps.tag_loss(self.first.logits(patches), sample.tags, patches.valid, patches.border)}


class SecondMaps(nnx.Module):
    """Another linear layer, taught patch by patch by the first maps once they are widened to whole objects."""

    frozen = ("first/", "components/", "directions")

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.first = PatchClassifier(model, classes, rngs)
        self.second = PatchClassifier(model, classes, rngs)
        # These two are not learnt but measured, in map_stages.py.
        self.components = _projection(model, rngs)
        self.directions = nnx.Param(jnp.zeros((classes, self.components.out_features)))

    def losses(self, sample: Sample, method: ConfigDict, key: Array) -> dict[str, Array]:
        patches = Patches.of(sample.view.inputs, sample.view.extent)
        claims = maps.widened(*self.first_maps_and_wholes(patches), sample.tags)
        weights = maps.patch_weights(claims, patches.valid)
        return {"loss_patches": maps.patch_loss(self.second.logits(patches), weights)}

    def first_maps_and_wholes(self, patches: Patches) -> tuple[Float[Array, "N C"], Float[Array, "N C"]]:
        """Both smoothed. The wholes are how far each patch lies along each class's direction."""
        wholes = unit(self.components(patches.tokens)) @ self.directions[...].T
        both = maps.smoothed(jnp.hstack([self.first.maps(patches), wholes]), patches.tokens, patches.valid)
        first, wholes = jnp.split(both, 2, axis=1)
        return first, wholes

    def object_directions(self, grid: Grid, extent: Extent, tags: Bool[Array, "C"]) -> Float[Array, "C components"]:
        """This photo's part of new `directions`: to its first maps, widened by the present ones if there are any."""
        patches = Patches.of(grid, extent)
        first, wholes = self.first_maps_and_wholes(patches)
        marked = jnp.where(self.directions[...].any(), maps.widened(first, wholes, tags), first)
        return maps.object_directions(marked, self.components(patches.tokens), patches.border)


class BoxOutputs(NamedTuple):
    heads: Outputs  # in the MIDN's place is the maps' score of each box
    maps: Float[Array, "H W C"]  # the second ones


class BoxHeads(nnx.Module):
    """The detector: K heads that each classify and correct a box, from its features and its surroundings'."""

    frozen = ("first/", "second/", "components/", "directions", "backbone/", "thresholds")

    def __init__(self, model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.first = PatchClassifier(model, classes, rngs)
        self.second = PatchClassifier(model, classes, rngs)
        self.components = _projection(model, rngs)
        self.thresholds = nnx.Param(jnp.full(classes, USUAL_THRESHOLD))
        # These two have done their work before the batch, and are here to be stored.
        self.directions = nnx.Param(jnp.zeros((classes, self.components.out_features)))
        self.backbone = backbone_layers(model, rngs)

        self.classes = classes
        self.pool_size = model.pool_size
        self.shortlist = model.shortlist
        self.fair_shortlist = model.fair_shortlist
        self.names = refinement_names(model.refinements)

        inputs = (model.pool_size**2 + _STRIPS) * self.components.out_features
        self.hidden = HiddenLayers(inputs, model.hidden, model.dropout, rngs)
        outputs = classes + 1 + 4  # the classes, the background and a box correction
        normal = nnx.initializers.normal(_HEAD_SPREAD)
        self.heads = nnx.Dict(
            {name: nnx.Linear(model.hidden[-1], outputs, kernel_init=normal, rngs=rngs) for name in self.names}
        )

    def __call__(self, view: View, *, train: bool, dropout_key: Array | None = None, room: int = 1) -> BoxOutputs:
        """In training the heads see every box. Otherwise they see the shortlist, made `room` times as long."""
        patches = Patches.of(view.inputs, view.extent)
        # In training the maps only rank a head's seeds, and smoothing them would double the cost of a step.
        second = self.second_maps(view.inputs, view.extent, smooth=not train)

        fit = self._fits(second, view.boxes)
        in_photo = maps.photo_scores(self.first.maps(patches), patches.valid)
        map_scores = in_photo * (fit if train else fit**_FIT_POWER)

        seen: Any = slice(None)
        if not train and len(view.boxes) > room * self.shortlist:
            merit = jnp.sqrt(in_photo * fit).sum(axis=1) if self.fair_shortlist else map_scores.max(axis=1)
            _, seen = jax.lax.top_k(jnp.where(view.valid, merit, -1), room * self.shortlist)

        classifiers = self._classify(view, patches, seen, dropout_key)
        return BoxOutputs(Outputs(map_scores, classifiers), second)

    def losses(self, sample: Sample, method: ConfigDict, key: Array) -> dict[str, Array]:
        view = sample.view
        dropout_key, sampling_key = jax.random.split(key)
        outputs = self(view, train=True, dropout_key=dropout_key).heads
        return box_losses(outputs, view.boxes, sample.tags, view.valid, method, sampling_key, sample.teacher_seeds)

    def second_maps(self, grid: Grid, extent: Extent, smooth: bool = True) -> Float[Array, "H W C"]:
        patches = Patches.of(grid, extent)
        second = self.second.maps(patches)
        if smooth:
            second = maps.smoothed(second, patches.tokens, patches.valid)
        else:
            second = jnp.where(patches.valid[:, None], second, 0)
        return second.reshape(*grid.shape[:2], -1)

    def _fits(self, second: Float[Array, "H W C"], boxes: Float[Array, "R 4"]) -> Float[Array, "R C"]:
        def of_group(group: Float[Array, "H W group"]) -> Float[Array, "R group"]:
            return maps.box_fit(*area_pool(group, boxes, 1, 1 / self.backbone.stride))

        if self.classes <= _CLASSES_AT_ONCE:
            return of_group(second)

        padded = jnp.pad(second, ((0, 0), (0, 0), (0, -self.classes % _CLASSES_AT_ONCE)))
        groups = jnp.stack(jnp.split(padded, padded.shape[2] // _CLASSES_AT_ONCE, axis=2))
        return jnp.hstack(jax.lax.map(of_group, groups))[:, : self.classes]

    def _classify(self, view: View, patches: Patches, seen: Any, dropout_key: Array | None) -> list[Classifier]:
        """The boxes that are not `seen` are background, and stay as they are."""
        features = jnp.where(patches.valid[:, None], self.components(patches.tokens), 0)
        features = features.reshape(*view.inputs.shape[:2], -1)
        inside, around = area_pool(features, view.boxes[seen], self.pool_size, 1 / self.backbone.stride)
        pooled = jnp.concatenate([inside, around], axis=1).reshape(len(inside), -1)
        x = self.hidden(pooled, view.valid[seen], dropout_key)

        rows = len(view.boxes)
        unseen = jnp.zeros((rows, self.classes + 1 + 4)).at[:, self.classes].set(_SURE_BACKGROUND)
        classifiers = []
        for name in self.names:
            outputs = unseen.at[seen].set(self.heads[name](x))
            logits, deltas = jnp.split(outputs, [self.classes + 1], axis=1)
            classifiers.append(Classifier(name, logits, deltas[:, None].repeat(self.classes, axis=1)))
        return classifiers


NETWORKS: dict[str, Any] = {"first_maps": FirstMaps, "second_maps": SecondMaps, "box_heads": BoxHeads}


def blueprint(model: ConfigDict, classes: int) -> Blueprint:
    """Of the stage that `model.stage` names."""
    network = NETWORKS[model.stage]
    return Blueprint(lambda rngs: network(model, classes, rngs), network.frozen)


def _projection(model: ConfigDict, rngs: nnx.Rngs) -> nnx.Linear:
    width = backbone_width(model)
    return nnx.Linear(width, min(model.components, width), rngs=rngs)
