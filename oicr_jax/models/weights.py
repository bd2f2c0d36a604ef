"""A network's weights, kept apart from its layers in one flat dict, to train and to store."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from flax import nnx

Weights = dict[str, Any]  # arrays by path, such as "backbone/conv1_1/kernel"
Module = TypeVar("Module", bound=nnx.Module)


class Skeleton(Generic[Module]):
    """A module without its weights."""

    def __init__(self, build: Callable[[nnx.Rngs], Module]) -> None:
        self._build = build
        self._graph, self._state = nnx.split(nnx.eval_shape(lambda: build(nnx.Rngs(0))))
        self.shapes = {name: array.shape for name, array in _flat(self._state).items()}

    def bind(self, weights: Mapping[str, Any]) -> Module:
        state = jax.tree.map_with_path(lambda path, _: weights[_name(path)], self._state)
        return nnx.merge(self._graph, state)

    def initial_weights(self, seed: int, given: Weights) -> Weights:
        """`given`, and random weights for the rest."""

        def random_weights(key: jax.Array) -> Weights:
            weights = _flat(nnx.state(self._build(nnx.Rngs(key))))
            return {name: array for name, array in weights.items() if name not in given}

        return given | jax.tree.map(np.asarray, jax.jit(random_weights)(jax.random.key(seed)))


class Blueprint(Skeleton[Any]):
    """A network to train. It has a method `losses(sample, method, key)`, which gives one photo's terms by name."""

    def __init__(
        self,
        build: Callable[[nnx.Rngs], Any],
        frozen: Sequence[str] = (),
        rates: Mapping[str, float] | None = None,
        images_at_once: int = 1,
        gradient_factors: Mapping[str, float] | None = None,
    ) -> None:
        """The weights whose names start with one of `frozen` are stored, but not trained.

        For those whose names start with a key of `rates`, its value multiplies the learning rate.
        `images_at_once` is the most on each device. More are quicker for a small network, and take more memory.
        Under SGD, `gradient_factors` multiply the named weights' gradients. Unlike a rate, they add no weight decay.
        """
        super().__init__(build)
        self.images_at_once = images_at_once
        self.rates = rates or {}
        self.gradient_factors = gradient_factors or {}
        self._frozen = tuple(frozen)

    def is_frozen(self, name: str) -> bool:
        return name.startswith(self._frozen)


def under(prefix: str, weights: Mapping[str, Any]) -> Weights:
    """The weights of one part, named from there."""
    return {name.removeprefix(f"{prefix}/"): x for name, x in weights.items() if name.startswith(f"{prefix}/")}


def prefixed(prefix: str, weights: Mapping[str, Any]) -> Weights:
    return {f"{prefix}/{name}": array for name, array in weights.items()}


def _flat(state: nnx.State) -> Weights:
    return {_name(path): array for path, array in jax.tree.leaves_with_path(state)}


def _name(path: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(path[:-1], simple=True, separator="/")  # the last key is a Param's value
