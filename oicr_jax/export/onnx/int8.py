"""A linear layer in 8-bit integers. It needs no photos to calibrate, as its inputs are scaled when it runs.

A transformer's activations have a few tokens and a few channels that are far larger than the rest, and one scale for
all would round the rest away. So each token has its own scale, and the channels are first mixed by an orthogonal
matrix, which the kernel undoes (Ashkboos et al., 2024, QuaRot).
"""

import functools
import math

import numpy as np
from jaxtyping import Float

from oicr_jax.export.onnx.graph import Graph, Operand, integers

_LARGEST_INPUT = 127
_LARGEST_WEIGHT = 64  # a CPU without VNNI adds pairs of products in 16 bits, and 2 x 255 x 64 still fits
_ZERO = np.array(0, np.int8)
_ONE = np.array(1, np.float32)
_MIXED_CHANNELS = 64
_SMALLEST_SCALE = np.array(1e-12, np.float32)  # for a row or a column of zeros


def int8_product(graph: Graph, inputs: Operand, kernel: Float[np.ndarray, "K N"]) -> Operand:
    """`inputs @ kernel`, for a matrix of inputs."""
    channels = len(kernel)
    mixing = _hadamard(math.gcd(channels, _MIXED_CHANNELS))
    kernel = (mixing.T @ kernel.reshape(-1, len(mixing), kernel.shape[1])).reshape(kernel.shape)
    inputs = graph.reshape(graph.op("MatMul", graph.reshape(inputs, [-1, len(mixing)]), mixing), [-1, channels])

    column_scales = np.maximum(np.abs(kernel).max(axis=0) / _LARGEST_WEIGHT, _SMALLEST_SCALE)
    small_kernel = np.round(kernel / column_scales).astype(np.int8)

    largest = graph.op("ReduceMax", graph.op("Abs", inputs), integers([1]), keepdims=1)
    row_scales = graph.op("Max", graph.op("Div", largest, np.array(_LARGEST_INPUT, np.float32)), _SMALLEST_SCALE)
    small_inputs = graph.op("QuantizeLinear", graph.op("Div", inputs, row_scales), _ONE, _ZERO)

    # Runtimes make one product of integers out of these three nodes. TensorRT has no MatMulInteger.
    left = graph.op("DequantizeLinear", small_inputs, _ONE, _ZERO)
    right = graph.op("DequantizeLinear", small_kernel, column_scales, np.zeros_like(column_scales, np.int8), axis=1)
    return graph.op("Mul", graph.op("MatMul", left, right), row_scales)


@functools.cache
def _hadamard(size: int) -> Float[np.ndarray, "size size"]:
    """An orthogonal matrix whose entries are all equally large. `size` is a power of two."""
    from scipy.linalg import hadamard  # late, as it is slow to import

    return (hadamard(size) / math.sqrt(size)).astype(np.float32)
