"""Traced programs, kept in the cache. JAX's own cache saves compiling, but is asked only after a second of tracing."""

from collections.abc import Callable
from typing import Any

import flax
import jax
import numpy as np
from jaxtyping import Array

from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.code import code_digest


def traced_once(function: Callable[..., tuple[Array, ...]], settings: Any) -> Callable[..., tuple[Array, ...]]:
    """`function` must depend on nothing but its arguments, the JSON-like `settings` and the package's code."""

    def call(*arguments: Any) -> tuple[Array, ...]:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        modes = [jax.config.values[name] for name in ("jax_default_matmul_precision", "jax_enable_x64")]
        key = digest(code_digest(), flax.__version__, jax.default_backend(), modes, settings, str((tree, shapes)))

        cache = ArrayCache("compiled")
        if (entry := cache.get(key)) is None:
            flat = jax.jit(lambda *leaves: tuple(function(*jax.tree.unflatten(tree, leaves))))
            program = jax.export.export(flat)(*shapes).serialize()
            entry = {"program": np.frombuffer(program, np.uint8)}
            cache.put(key, entry)
        return jax.export.deserialize(bytearray(entry["program"])).call(*leaves)

    return call
