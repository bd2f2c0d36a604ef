"""The precision of a transformer's matrix products.

"bfloat16" rounds the two factors of each large product to bfloat16 and sums in float32. Everything else stays float32.
A network takes its precision from the type of its kernels, so the choice is made once, by `with_precision`.
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from oicr_jax.base.errors import InputError
from oicr_jax.models.weights import Weights

PRECISIONS = ("auto", "float32", "bfloat16")

_ROUNDED_KERNELS = ("blocks/", "embed/")  # a head's outputs are few and are used as they are, so heads stay exact
_CPU_FLAGS = {"avx512_bf16", "amx_bf16"}
_FIRST_NVIDIA_CAPABILITY = 8.0  # Ampere


def resolve_precision(precision: str) -> str:
    """Gives "float32" or "bfloat16". "auto" is bfloat16 where the hardware has instructions for it."""
    if precision not in PRECISIONS:
        raise InputError(f'the precision is "{precision}". Choose one of {", ".join(PRECISIONS)}.')
    if precision == "auto":
        return "bfloat16" if has_bfloat16(jax.local_devices()[0]) else "float32"
    return precision


def has_bfloat16(device: jax.Device) -> bool:
    if device.platform == "cpu":
        return bool(_CPU_FLAGS & _cpu_flags())
    if "nvidia" in device.device_kind.lower() or "cuda" in device.client.platform_version.lower():
        return float(device.compute_capability) >= _FIRST_NVIDIA_CAPABILITY
    return device.platform == "tpu"


def with_precision(weights: Weights, precision: str) -> Weights:
    """A transformer's float32 weights, with its large kernels in that precision.

    A bfloat16 kernel is kept as its bits, in uint16. To take one layer from a stack of bfloat16, XLA on a CPU would
    convert the whole stack to float32 on every call.
    """
    if resolve_precision(precision) == "float32":
        return weights
    rounded = {name: array.astype(jnp.bfloat16).view(np.uint16) for name, array in weights.items() if _is_large(name)}
    return weights | rounded


def product(left: Float[Array, "M K"], right: Float[Array, "K N"], factors: np.dtype) -> Float[Array, "M N"]:
    """A float32 matrix product whose factors are first rounded to the type `factors`."""
    # Unless asked for the highest precision, a GPU rounds float32 factors to 11 bits.
    precision = "highest" if factors == jnp.float32 else "default"
    left = left.astype(factors)
    right = right.astype(factors)
    return jnp.matmul(left, right, precision=precision, preferred_element_type=jnp.float32)


class Dense(nnx.Linear):
    """A linear layer that multiplies in the type of its kernel."""

    @property
    def factors(self) -> np.dtype:
        return jnp.dtype(jnp.bfloat16 if self.kernel.dtype == jnp.uint16 else jnp.float32)

    def __call__(self, inputs: Array) -> Array:  # type: ignore[override]
        outputs = product(inputs, self.kernel[...].view(self.factors), self.factors)
        return outputs if self.bias is None else outputs + self.bias[...]


def _is_large(name: str) -> bool:
    return name.startswith(_ROUNDED_KERNELS) and name.endswith("/kernel")


@functools.cache
def _cpu_flags() -> set[str]:
    """Empty outside Linux, where float32 is then the choice."""
    try:
        return set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return set()
