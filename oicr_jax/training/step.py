"""The training step: two jitted programs over a mesh of devices.

`accumulate` adds the gradient of a device's images, often just one, to its own sum. It compiles once for each shape.
`update` adds up the devices' sums, in the step's only all-reduce, and moves the weights.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array
from ml_collections import ConfigDict

from oicr_jax.base.runtime import compiler_options, return_freed_memory
from oicr_jax.data.batches import Sample
from oicr_jax.models.weights import Blueprint, Weights
from oicr_jax.training.optimizer import learning_rate, optimizer

Metrics = dict[str, Array]


class State(NamedTuple):
    trainable: Weights
    frozen: Weights
    optimizer: optax.OptState
    sums: Weights  # of gradients, with a row for each device


class Trainer:
    def __init__(
        self,
        blueprint: Blueprint,
        method: ConfigDict,
        train: ConfigDict,
        devices: Sequence[jax.Device],
        deterministic: bool = False,
    ) -> None:
        self.blueprint = blueprint
        self.method = method
        self.train = train
        self.mesh = Mesh(np.array(devices), "data")
        self.everywhere = NamedSharding(self.mesh, PartitionSpec())
        self.by_device = NamedSharding(self.mesh, PartitionSpec("data"))
        jit = partial(jax.jit, compiler_options=compiler_options(deterministic))
        whole = self.everywhere.spec
        rows = self.by_device.spec
        on_each_device = jax.shard_map(
            self._accumulate, mesh=self.mesh, in_specs=(whole, whole, rows, rows), out_specs=rows, check_vma=False
        )
        self.accumulate = jit(on_each_device, donate_argnums=2, out_shardings=self.by_device)
        shardings = (self.everywhere, self.everywhere, self.by_device, self.everywhere)
        self.update = jit(self._update, donate_argnums=(0, 1, 2), out_shardings=shardings)

    def step(self, state: State, rounds: Iterator[Sample], count: int, steps_done: int) -> tuple[State, Metrics]:
        """Queues a step of `count` rounds, without waiting for it. The old state is used up."""
        sums = state.sums
        losses = []
        for _ in range(count):
            samples = next(rounds)
            sums, terms = self.accumulate(state.trainable, state.frozen, sums, samples)
            losses.append(terms)
            return_freed_memory(id(self), jax.tree.leaves(samples.view.inputs)[0].shape)
        trainable, moments, sums, metrics = self.update(
            state.trainable, state.optimizer, sums, losses, np.int32(steps_done)
        )
        if self.mesh.size > 1 and self.mesh.devices[0].platform == "cpu":
            jax.block_until_ready(metrics)  # CPU devices share a thread pool, and deadlock on queued all-reduces
        return State(trainable, state.frozen, moments, sums), metrics

    def loss(self, trainable: Weights, frozen: Weights, sample: Sample) -> tuple[Array, Metrics]:
        """Of one image. Frozen weights are not differentiated, so no backward pass goes through them."""
        network = self.blueprint.bind(trainable | frozen)
        terms = network.losses(sample, self.method, jax.random.wrap_key_data(sample.key))
        terms = {name: sample.share * term for name, term in terms.items()}
        return sum(terms.values(), jnp.zeros(())), terms

    def start(self, weights: Weights, stored_optimizer: Weights | None = None) -> State:
        """Puts the weights on the devices. Without a stored state, the optimiser's starts at 0."""
        frozen = {name: array for name, array in weights.items() if self.blueprint.is_frozen(name)}
        trainable = {name: array for name, array in weights.items() if name not in frozen}
        moments = jax.tree.map_with_path(
            lambda path, x: stored_optimizer[_name(path)] if stored_optimizer else np.zeros(x.shape, x.dtype),
            jax.eval_shape(optimizer(self.train, 0.0).init, trainable),
        )
        # Copies, as the step overwrites its inputs and a CPU device may share the host's memory.
        copies = jax.tree.map(np.array, (trainable, frozen, moments))
        trainable, frozen, moments = jax.make_array_from_process_local_data(self.everywhere, copies)
        sums = {name: np.zeros((len(self.mesh.local_devices), *x.shape), x.dtype) for name, x in trainable.items()}
        return State(trainable, frozen, moments, self.place(sums))

    def stored(self, state: State) -> tuple[Weights, Weights]:
        """Copies of the weights and of the optimiser's state, on the host."""
        moments = {_name(path): array for path, array in jax.tree.leaves_with_path(state.optimizer)}
        return jax.tree.map(lambda x: np.array(x.addressable_data(0)), (state.trainable | state.frozen, moments))

    def place(self, rows: Any) -> Any:
        """Hands each of this host's devices its rows."""
        return jax.make_array_from_process_local_data(self.by_device, rows)

    def _accumulate(
        self, trainable: Weights, frozen: Weights, sums: Weights, samples: Sample
    ) -> tuple[Weights, Metrics]:
        gradients, terms = jax.grad(self._summed_loss, has_aux=True)(trainable, frozen, samples)
        gradients, terms = jax.tree.map(lambda x: x[None], (gradients, terms))
        return optax.tree.add(sums, gradients), terms

    def _summed_loss(self, trainable: Weights, frozen: Weights, samples: Sample) -> tuple[Array, Metrics]:
        if len(samples.tags) == 1:  # a CPU is faster without a batch axis of 1
            return self.loss(trainable, frozen, jax.tree.map(lambda x: x[0], samples))

        each = jax.vmap(partial(self.loss, trainable, frozen))(samples)
        return jax.tree.map(jnp.sum, each)

    def _update(
        self, weights: Weights, moments: optax.OptState, sums: Weights, losses: list[Metrics], steps_done: Array
    ) -> tuple[Weights, optax.OptState, Weights, Metrics]:
        gradients = jax.tree.map(lambda x: x.sum(axis=0), sums)
        terms = jax.tree.map(lambda *rounds: jnp.stack(rounds).sum(), *losses)
        loss = sum(terms.values())
        norm = optax.tree.norm(gradients)
        rate = learning_rate(self.train, steps_done)
        changes, new_moments = optimizer(self.train, rate, self.blueprint).update(gradients, moments, weights)
        moved = optax.apply_updates(weights, changes), new_moments
        weights, moments = optax.tree.where(jnp.isfinite(loss + norm), moved, (weights, moments))
        metrics = {"loss": loss, **terms, "gradient_norm": norm, "learning_rate": rate}
        # Zeros that wait for the new weights. XLA would write plain ones first, and keep a copy of the sums.
        sums = {name: jnp.full_like(x, jnp.nan_to_num(0 * weights[name].ravel()[0])) for name, x in sums.items()}
        return weights, moments, sums, metrics


def _name(path: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")
