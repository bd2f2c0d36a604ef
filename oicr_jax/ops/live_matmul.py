"""A matrix product and a dropout mask that, on a CPU, skip the padding rows.

Images have from a few hundred to a few thousand proposals, and fc6 costs 0.2 GFLOP for each. Padding them
all to one count keeps the compilations few; choosing the product's size at run time keeps the padding free.
An accelerator would tune every size and stall at every choice, so it gets the plain product and less padding.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.lax import dynamic_slice, dynamic_slice_in_dim, dynamic_update_slice, optimization_barrier
from jaxtyping import Array, Bool, Float, Int

ROW_STEP, _MASK_STEP = 128, 768
_FEW_ELEMENTS = 1 << 22  # in a kernel or a mask; below this, a branch costs more than it saves
_BLOCK = 4096  # about this many inputs at a time, as XLA copies what it slices or transposes


def live_matmul(x: Float[Array, "R I"], kernel: Float[Array, "I O"], live: Int[Array, ""]) -> Array:
    """`x @ kernel` in float32 for the first `live` rows. The caller ignores the others, which may be 0.

    Under `vmap` every size would be computed, so map over images with `shard_map` or `lax.map`.
    """
    if kernel.size < _FEW_ELEMENTS or len(x) <= ROW_STEP:
        return _product(x, kernel)
    return jax.lax.platform_dependent(x, kernel, live, cpu=_switched, default=lambda x, kernel, _: _product(x, kernel))


def live_bernoulli(key: Array, chance: float, shape: tuple[int, ...], live: Int[Array, ""]) -> Bool[Array, "R O"]:
    """`jax.random.bernoulli` for the first `live` rows. With JAX's default generator, fewer rows draw the same."""

    def draw(key: Array, rows: int) -> Array:
        return jnp.pad(jax.random.bernoulli(key, chance, (rows, shape[1])), ((0, shape[0] - rows), (0, 0)))

    if math.prod(shape) < _FEW_ELEMENTS:
        return draw(key, shape[0])
    return jax.lax.platform_dependent(
        key,
        live,
        cpu=lambda key, live: _on_enough_rows(partial(draw, key), live, shape[0], _MASK_STEP),
        default=lambda key, _: draw(key, shape[0]),
    )


def _on_enough_rows(function: Callable[[int], Array], live: Array, count: int, step: int) -> Array:
    """`function` of the least multiple of `step` that covers the `live` rows, or of all `count`."""
    return jax.lax.switch((live - 1) // step, [partial(function, rows) for rows in (*range(step, count, step), count)])


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, preferred_element_type=jnp.float32)


def _in_blocks(
    visit: Callable[[int, Array, int, Array], Array],
    x: Array,
    live: Array,
    shape: tuple[int, ...],
    zero: Array | float = 0.0,
) -> Array:
    """Builds an array from zeros, by `visit(rows, first input, inputs, array)` for each block of x's inputs."""
    count, inputs = x.shape
    width = min((n for n in range(1, inputs + 1) if inputs % n == 0), key=lambda n: abs(math.log(n / _BLOCK)))

    def for_rows(rows: int) -> Array:
        zeros = jnp.full(shape, zero, jnp.float32)
        return jax.lax.fori_loop(0, inputs // width, lambda i, y: visit(rows, i * width, width, y), zeros)

    return _on_enough_rows(for_rows, live, count, ROW_STEP)


@jax.custom_vjp
def _switched(x: Array, kernel: Array, live: Array) -> Array:
    def add_block(rows: int, first: Array, width: int, y: Array) -> Array:
        part = _product(dynamic_slice(x, (0, first), (rows, width)), dynamic_slice_in_dim(kernel, first, width))
        return dynamic_update_slice(y, y[:rows] + part, (0, 0))

    return _in_blocks(add_block, x, live, (len(x), kernel.shape[1]))


def _backward(saved: tuple[Array, Array, Array], grad: Array) -> tuple[Array, Array, None]:
    x, kernel, live = saved
    grad = grad.astype(x.dtype)

    def for_kernel(rows: int, first: Array, width: int, whole: Array) -> Array:
        # XLA would fold the transposition into the slice or the product, and then use a far slower routine.
        transposed = optimization_barrier(optimization_barrier(dynamic_slice(x, (0, first), (rows, width))).T)
        return dynamic_update_slice(whole, _product(transposed, grad[:rows]), (first, 0))

    def for_x(rows: int, first: Array, width: int, whole: Array) -> Array:
        part = _product(grad[:rows], dynamic_slice_in_dim(kernel, first, width).T)
        return dynamic_update_slice(whole, part, (0, first))

    kernel_grad = _in_blocks(for_kernel, x, live, kernel.shape)
    x_grad = _in_blocks(for_x, x, live, x.shape, 0 * kernel_grad[0, 0])  # so it comes second, and takes x's memory
    return x_grad.astype(x.dtype), kernel_grad.astype(kernel.dtype), None


_switched.defvjp(lambda *inputs: (_switched(*inputs), inputs), _backward)
