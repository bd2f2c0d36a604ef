"""The ONNX nodes for each of JAX's primitives that a detector uses. Every shape is known.

A rule takes the graph, the equation that applies the primitive, and its operands, and gives its results.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from oicr_jax.export.onnx.graph import Graph, Operand, integers

Equation = Any  # one step of a jaxpr: `primitive`, `params`, and `invars` and `outvars` with their types in `aval`


def _one_node(kind: str, graph: Graph, equation: Equation, *operands: Operand) -> Operand:
    return graph.op(kind, *operands)


def _unchanged(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return x


def _not_equal(graph: Graph, equation: Equation, x: Operand, y: Operand) -> Operand:
    if equation.invars[0].aval.dtype == bool:  # TensorRT lists no Equal for booleans
        return graph.op("Xor", x, y)
    return graph.op("Not", graph.op("Equal", x, y))


def _rsqrt(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Reciprocal", graph.op("Sqrt", x))


def _expm1(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Sub", graph.op("Exp", x), _like_result(1, equation))


def _log1p(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Log", graph.op("Add", x, _like_result(1, equation)))


def _square(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Mul", x, x)


def _integer_power(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Pow", x, _like_result(equation.params["y"], equation))


def _remainder(graph: Graph, equation: Equation, x: Operand, y: Operand) -> Operand:
    return graph.op("Mod", x, y, fmod=1)


def _convert(graph: Graph, equation: Equation, x: Operand) -> Operand:
    dtype = equation.outvars[0].aval.dtype
    return x if equation.invars[0].aval.dtype == dtype else graph.cast(x, dtype)


def _select(graph: Graph, equation: Equation, which: Operand, if_false: Operand, if_true: Operand) -> Operand:
    if equation.outvars[0].aval.dtype != bool:
        return graph.op("Where", which, if_true, if_false)
    # ONNX Runtime has no Where for booleans.
    return graph.op("Or", graph.op("And", which, if_true), graph.op("And", graph.op("Not", which), if_false))


def _iota(graph: Graph, equation: Equation) -> Operand:
    result = equation.outvars[0].aval
    return np.indices(result.shape, result.dtype)[equation.params["dimension"]]


def _reshape(graph: Graph, equation: Equation, x: Operand) -> Operand:
    x = graph.transpose(x, equation.params["dimensions"] or ())
    return graph.reshape(x, _result_shape(equation))


def _squeeze(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.reshape(x, _result_shape(equation))


def _broadcast(graph: Graph, equation: Equation, x: Operand) -> Operand:
    shape = _result_shape(equation)
    sizes = dict(zip(equation.params["broadcast_dimensions"], _operand_shape(equation), strict=True))
    aligned = tuple(sizes.get(axis, 1) for axis in range(len(shape)))

    x = graph.reshape(x, aligned)
    return x if aligned == shape else graph.op("Expand", x, integers(shape))


def _tile(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op("Tile", x, integers(equation.params["reps"]))


def _transpose(graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.transpose(x, equation.params["permutation"])


def _concatenate(graph: Graph, equation: Equation, *parts: Operand) -> Operand:
    return graph.op("Concat", *parts, axis=int(equation.params["dimension"]))


def _stack(graph: Graph, equation: Equation, *parts: Operand) -> Operand:
    axis = int(equation.params["axis"])
    return graph.op("Concat", *(graph.op("Unsqueeze", part, integers([axis])) for part in parts), axis=axis)


def _split(graph: Graph, equation: Equation, x: Operand) -> Sequence[Operand]:
    sizes = equation.params["sizes"]
    return graph.ops("Split", x, integers(sizes), outputs=len(sizes), axis=int(equation.params["axis"]))


def _unstack(graph: Graph, equation: Equation, x: Operand) -> Sequence[Operand]:
    axis = int(equation.params["axis"])
    return [graph.op("Gather", x, integers(index), axis=axis) for index in range(len(equation.outvars))]


def _slice(graph: Graph, equation: Equation, x: Operand) -> Operand:
    params = equation.params
    steps = integers(params["strides"]) if params["strides"] else None
    return graph.op("Slice", x, integers(params["start_indices"]), integers(params["limit_indices"]), None, steps)


def _reverse(graph: Graph, equation: Equation, x: Operand) -> Operand:
    for axis in equation.params["dimensions"]:
        x = graph.op("Gather", x, integers(range(_operand_shape(equation)[axis]))[::-1], axis=int(axis))
    return x


def _dynamic_slice(graph: Graph, equation: Equation, x: Operand, *starts: Operand) -> Operand:
    sizes = integers(equation.params["slice_sizes"])
    asked = graph.op("Concat", *(graph.reshape(graph.cast(start, np.int64), [1]) for start in starts), axis=0)
    first = _clip(graph, asked, integers(_operand_shape(equation)) - sizes)
    return graph.op("Slice", x, first, graph.op("Add", first, sizes))


def _gather(graph: Graph, equation: Equation, x: Operand, indices: Operand) -> Operand:
    """As a look-up in the flattened array. An index out of bounds is clipped."""
    params = equation.params
    dimensions = params["dimension_numbers"]
    shape = _operand_shape(equation)
    places = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)

    # Where each result would lie if every index were 0.
    zeros = np.zeros(equation.invars[1].aval.shape, np.int32)
    offsets = integers(jax.lax.gather(places, zeros, dimensions, params["slice_sizes"]))

    # How far its indices move it.
    axes = list(dimensions.start_index_map)
    last = integers(np.subtract(shape, params["slice_sizes"]))[axes]
    strides = integers([math.prod(shape[axis + 1 :]) for axis in axes])
    moves = graph.op("Mul", _clip(graph, graph.cast(indices, np.int64), last), strides)
    moves = graph.op("ReduceSum", moves, integers([-1]), keepdims=0)

    aligned = [1 if axis in dimensions.offset_dims else size for axis, size in enumerate(offsets.shape)]
    return graph.op("Gather", graph.reshape(x, [places.size]), graph.op("Add", offsets, graph.reshape(moves, aligned)))


def _reduce(kind: str, graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.op(kind, x, integers(equation.params["axes"]), keepdims=0, noop_with_empty_axes=1)


def _reduce_booleans(kind: str, graph: Graph, equation: Equation, x: Operand) -> Operand:
    return graph.cast(_reduce(kind, graph, equation, graph.cast(x, np.float32)), bool)


def _argmax(graph: Graph, equation: Equation, x: Operand) -> Operand:
    (axis,) = equation.params["axes"]
    return graph.cast(graph.op("ArgMax", x, axis=int(axis), keepdims=0), equation.params["index_dtype"])


def _top_k(graph: Graph, equation: Equation, x: Operand) -> Sequence[Operand]:
    """Both put the first of equal values first."""
    count = integers([equation.params["k"]])
    values, indices = graph.ops("TopK", x, count, outputs=2, axis=int(equation.params.get("axis", -1)))
    return values, graph.cast(indices, np.int32)


def _dot_general(graph: Graph, equation: Equation, left: Operand, right: Operand) -> Operand:
    """Any contraction, as a stack of matrix products."""
    (left_summed, right_summed), (left_batch, right_batch) = equation.params["dimension_numbers"]
    left_shape = equation.invars[0].aval.shape
    right_shape = equation.invars[1].aval.shape
    left_free = [axis for axis in range(len(left_shape)) if axis not in (*left_batch, *left_summed)]
    right_free = [axis for axis in range(len(right_shape)) if axis not in (*right_batch, *right_summed)]

    left = _as_matrices(graph, left, left_shape, left_batch, left_free, left_summed)
    right = _as_matrices(graph, right, right_shape, right_batch, right_summed, right_free)
    product = graph.op("MatMul", left, right)
    return product if len(left_free) == len(right_free) == 1 else graph.reshape(product, _result_shape(equation))


def _as_matrices(
    graph: Graph, x: Operand, shape: Sequence[int], batch: Sequence[int], rows: Sequence[int], columns: Sequence[int]
) -> Operand:
    x = graph.transpose(x, [*batch, *rows, *columns])
    if len(rows) == len(columns) == 1:
        return x
    sides = [math.prod(shape[axis] for axis in axes) for axes in (rows, columns)]
    return graph.reshape(x, [*(shape[axis] for axis in batch), *sides])


def _clip(graph: Graph, indices: Operand, last: np.ndarray) -> Operand:
    return graph.op("Min", graph.op("Max", indices, integers(0)), last)


def _like_result(number: float, equation: Equation) -> np.ndarray:
    return np.array(number, equation.outvars[0].aval.dtype)


def _operand_shape(equation: Equation) -> tuple[int, ...]:
    return equation.invars[0].aval.shape


def _result_shape(equation: Equation) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape


_ONE_NODE = {
    "abs": "Abs", "add": "Add", "and": "And", "ceil": "Ceil", "div": "Div", "eq": "Equal", "erf": "Erf", "exp": "Exp",
    "floor": "Floor", "ge": "GreaterOrEqual", "gt": "Greater", "le": "LessOrEqual", "log": "Log", "logistic": "Sigmoid",
    "lt": "Less", "max": "Max", "min": "Min", "mul": "Mul", "neg": "Neg", "not": "Not", "or": "Or", "pow": "Pow",
    "round": "Round", "sign": "Sign", "sqrt": "Sqrt", "sub": "Sub", "tanh": "Tanh",
}  # fmt: skip

RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(_one_node, kind) for name, kind in _ONE_NODE.items()},
    "argmax": _argmax,
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "convert_element_type": _convert,
    "copy": _unchanged,
    "dot_general": _dot_general,
    "dynamic_slice": _dynamic_slice,
    "expm1": _expm1,
    "gather": _gather,
    "integer_pow": _integer_power,
    "iota": _iota,
    "log1p": _log1p,
    "ne": _not_equal,
    "reduce_and": functools.partial(_reduce_booleans, "ReduceMin"),
    "reduce_max": functools.partial(_reduce, "ReduceMax"),
    "reduce_min": functools.partial(_reduce, "ReduceMin"),
    "reduce_or": functools.partial(_reduce_booleans, "ReduceMax"),
    "reduce_prod": functools.partial(_reduce, "ReduceProd"),
    "reduce_sum": functools.partial(_reduce, "ReduceSum"),
    "rem": _remainder,
    "reshape": _reshape,
    "rev": _reverse,
    "rsqrt": _rsqrt,
    "select_n": _select,
    "slice": _slice,
    "split": _split,
    "square": _square,
    "squeeze": _squeeze,
    "stack": _stack,
    "stop_gradient": _unchanged,
    "tile": _tile,
    "top_k": _top_k,
    "transpose": _transpose,
    "unstack": _unstack,
}
