"""The learning-rate schedule and the optimiser."""

import math

import jax.numpy as jnp
import optax
from jaxtyping import Array
from ml_collections import ConfigDict

from oicr_jax.models.weights import Blueprint, Weights


def learning_rate(train: ConfigDict, steps_done: Array | int) -> Array:
    if train.schedule == "cosine":
        schedule = optax.cosine_decay_schedule(train.learning_rate, max(train.steps, 1))
    else:
        schedule = optax.piecewise_constant_schedule(train.learning_rate, dict.fromkeys(train.drops, 0.1))
    warmed = (steps_done + 1) / max(train.warmup_steps, 1)
    return schedule(steps_done) * jnp.minimum(train.warmup_from + (1 - train.warmup_from) * warmed, 1)


def optimizer(
    train: ConfigDict, rate: Array | float, blueprint: Blueprint | None = None
) -> optax.GradientTransformation:
    """The update at one rate. The rate is no part of the state, so a skipped step delays no drop."""
    rates = [("heads/refinement", train.refinement_rate_factor), *(blueprint.rates.items() if blueprint else ())]
    gradient_factors = blueprint.gradient_factors if blueprint else {}

    def rate_factor(name: str) -> float:
        own = math.prod(factor for prefix, factor in rates if name.startswith(prefix))
        return own * (train.bias_rate_factor if name.endswith("bias") else 1)

    def weight_decay(name: str) -> float:
        return 0 if name.endswith("bias") else train.weight_decay

    def scale(updates: Weights, _: Weights | None) -> Weights:
        return {name: -rate * rate_factor(name) * update for name, update in updates.items()}

    def weigh(updates: Weights, _: Weights | None) -> Weights:
        return updates | {name: factor * updates[name] for name, factor in gradient_factors.items()}

    def add_decay(updates: Weights, weights: Weights) -> Weights:
        return {name: update + weight_decay(name) * weights[name] for name, update in updates.items()}

    decay = optax.stateless(add_decay)
    if train.optimizer == "adamw":
        return optax.named_chain(
            ("adam", optax.scale_by_adam(b1=train.momentum)), ("decay", decay), ("rate", optax.stateless(scale))
        )
    # Caffe's momentum comes last: the velocity holds rate x gradient, and so fades over a drop in the rate.
    return optax.named_chain(
        ("factors", optax.stateless(weigh)),
        ("decay", decay),
        ("rate", optax.stateless(scale)),
        ("momentum", optax.trace(train.momentum)),
    )
