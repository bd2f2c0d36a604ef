"""Traced programs, kept in the cache. JAX's own cache saves compiling, but is asked only after a second of tracing."""

from collections.abc import Callable
from typing import Any

import flax
import jax
import numpy as np

from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.code import code_digest
from oicr_jax.ops.pairs import Pairs


def traced_once(function: Callable[..., dict[str, Pairs]], settings: Any) -> Callable[..., dict[str, Pairs]]:
    """`function` must depend on nothing but its arguments, the JSON-like `settings` and the package's code."""

    def call(*arguments: Any) -> dict[str, Pairs]:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        modes = [jax.config.values[name] for name in ("jax_default_matmul_precision", "jax_enable_x64")]
        key = digest(code_digest(), flax.__version__, jax.default_backend(), modes, settings, str((tree, shapes)))

        def flat(*leaves: Any) -> dict[str, tuple[Any, ...]]:
            """With only the built-in containers, which can be serialised."""
            return {head: tuple(pairs) for head, pairs in function(*jax.tree.unflatten(tree, leaves)).items()}

        cache = ArrayCache("compiled")
        if (entry := cache.get(key)) is None:
            program = jax.export.export(jax.jit(flat))(*shapes).serialize()
            entry = {"program": np.frombuffer(program, np.uint8)}
            cache.put(key, entry)
        found = jax.export.deserialize(bytearray(entry["program"])).call(*leaves)
        return {head: Pairs(*arrays) for head, arrays in found.items()}

    return call
