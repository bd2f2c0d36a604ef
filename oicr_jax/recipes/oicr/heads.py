"""From a box's hidden features to scores: the two MIDN streams and the classifiers."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from oicr_jax.method.midn import midn_scores
from oicr_jax.method.objective import Classifier, Outputs
from oicr_jax.models.hidden import refinement_names

_SCORE_SPREAD = 0.01  # the standard deviation of a scoring layer's first weights
_BOX_SPREAD = 0.001


class Heads(nnx.Module):
    """One linear layer for each output. Those that share an input are computed in one product."""

    def __init__(self, inputs: int, classes: int, model: ConfigDict, rngs: nnx.Rngs) -> None:
        self.classifiers = classifier_names(model)
        regressing = [name for name in self.classifiers if name == "fast_rcnn" or model.regress_refinements]

        midn_sizes = {"midn_class": classes, "midn_detection": classes} if model.midn else {}
        classifier_sizes = dict.fromkeys(self.classifiers, classes + 1)
        classifier_sizes |= {f"{name}_boxes": 4 * classes for name in regressing}
        self.midn_layers = tuple(midn_sizes)
        self.classifier_layers = tuple(classifier_sizes)

        for name, size in (midn_sizes | classifier_sizes).items():
            normal = nnx.initializers.normal(_BOX_SPREAD if name.endswith("_boxes") else _SCORE_SPREAD)
            setattr(self, name, nnx.Linear(inputs, size, kernel_init=normal, rngs=rngs))

    def __call__(
        self, x: Float[Array, "R F"], valid: Bool[Array, "R"], classifier_input: Array | None = None
    ) -> Outputs:
        if classifier_input is None:
            logits = self._project(x, self.midn_layers + self.classifier_layers)
        else:
            logits = self._project(x, self.midn_layers)
            logits |= self._project(classifier_input, self.classifier_layers)

        midn = _midn(logits["midn_class"], logits["midn_detection"], valid) if self.midn_layers else None
        deltas = {name: y.reshape(len(y), -1, 4) for name, y in logits.items() if name.endswith("_boxes")}
        classifiers = [Classifier(name, logits[name], deltas.get(f"{name}_boxes")) for name in self.classifiers]
        return Outputs(midn, classifiers)

    def _project(self, x: Array, names: Sequence[str]) -> dict[str, Array]:
        if not names:
            return {}

        layers = [getattr(self, name) for name in names]
        kernel = jnp.concatenate([layer.kernel[...] for layer in layers], axis=1).astype(x.dtype)
        bias = jnp.concatenate([layer.bias[...] for layer in layers])
        y = jnp.matmul(x, kernel, preferred_element_type=jnp.float32) + bias

        ends = np.cumsum([layer.out_features for layer in layers])
        return dict(zip(names, jnp.split(y, ends[:-1], axis=1), strict=True))


def classifier_names(model: ConfigDict) -> tuple[str, ...]:
    refinements = refinement_names(model.refinements)
    return (*refinements, "fast_rcnn") if model.fast_rcnn else refinements


def _midn(class_logits: Array, detection_logits: Array, valid: Array) -> Array:
    if class_logits.shape[1] > 1:
        return midn_scores(class_logits, detection_logits, valid)

    # A softmax over one class is always 1 and learns nothing, so that class competes with a constant.
    with_rival = ((0, 0), (0, 1))
    return midn_scores(jnp.pad(class_logits, with_rival), jnp.pad(detection_logits, with_rival), valid)[:, :1]
