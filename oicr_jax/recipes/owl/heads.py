"""The layers that score OWL-ViT's boxes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from oicr_jax.ops.boxes import from_edges

SIDE = 1000  # boxes are compared on a square of this many pixels

Logits = dict[str, Float[Array, "R C"]]  # by head


class Boxes(NamedTuple):
    """OWL-ViT's boxes, and what it says of them."""

    fractions: Float[Array, "R 4"]
    embeddings: Float[Array, "R E"]
    name_logits: Float[Array, "R C"]
    thing_logits: Float[Array, "R T"]  # for the everyday things

    @property
    def object_logits(self) -> Float[Array, "R"]:
        return self.thing_logits.max(axis=1)

    def in_pixels(self, height: Array | int = SIDE, width: Array | int = SIDE) -> Float[Array, "R 4"]:
        return from_edges(self.fractions * jnp.array([width, height, width, height]))


class Head(nnx.Module):
    """It starts as the name's own logit, and learns what to add."""

    def __init__(self, inputs: int, classes: int, rngs: nnx.Rngs) -> None:
        self.layer = nnx.Linear(inputs, classes, kernel_init=nnx.initializers.zeros, rngs=rngs)
        self.name_gain = nnx.Param(jnp.zeros(classes))
        self.object_gain = nnx.Param(jnp.zeros(classes))

    def __call__(self, x: Float[Array, "R F"], boxes: Boxes) -> Float[Array, "R C"]:
        by_name = (1 + self.name_gain[...]) * boxes.name_logits
        as_object = self.object_gain[...] * boxes.object_logits[:, None]
        return by_name + as_object + self.layer(x)


class Branch(nnx.Module):
    """Heads that read a box's features, and the output of the hidden layers that they share."""

    def __init__(self, inputs: int, names: tuple[str, ...], model: ConfigDict, classes: int, rngs: nnx.Rngs) -> None:
        self.names = names
        self.dropout = model.dropout
        widths = zip((inputs, *model.hidden), model.hidden, strict=False)
        self.hidden = nnx.Dict({f"fc{6 + i}": nnx.Linear(*pair, rngs=rngs) for i, pair in enumerate(widths)})
        self.heads = nnx.Dict({name: Head(inputs + model.hidden[-1], classes, rngs) for name in names})

    def __call__(self, features: Float[Array, "R F"], boxes: Boxes, dropout_key: Array | None) -> Logits:
        x = features
        for i in range(len(self.hidden)):
            x = jax.nn.relu(self.hidden[f"fc{6 + i}"](x))
            if dropout_key is not None:
                x = _dropped(x, self.dropout, jax.random.fold_in(dropout_key, i))

        both = jnp.concatenate([features, x], axis=1)
        return {name: self.heads[name](both, boxes) for name in self.names}


def _dropped(x: Array, share: float, key: Array) -> Array:
    kept = jax.random.bernoulli(key, 1 - share, x.shape)
    return jnp.where(kept, x / (1 - share), 0)
