"""Translates a JAX function into ONNX nodes, from its jaxpr: the list of primitives that tracing it records.

So the file computes what `predict` computes, and a change to the recipe needs no second change here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from oicr_jax.base.errors import InputError
from oicr_jax.export.onnx.graph import Graph, Operand, integers
from oicr_jax.export.onnx.int8 import int8_product
from oicr_jax.export.onnx.primitives import RULES, Equation

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}  # with the callee's parameter
_PLAIN_PRODUCT = (((1,), (0,)), ((), ()))


def translate(
    graph: Graph, function: Callable[..., Any], arguments: Sequence[Any], inputs: Sequence[Operand], int8: bool = False
) -> list[Operand]:
    """Adds `function(*arguments)` to the graph, and gives its flattened results.

    An array among the arguments becomes a constant. Each `jax.ShapeDtypeStruct` stands for the next of `inputs`.
    With `int8`, the linear layers of stacked blocks are quantised, which hold nearly all of a transformer's weights.
    """
    remaining = iter(inputs)
    leaves = jax.tree.leaves(arguments)
    operands = [next(remaining) if isinstance(x, jax.ShapeDtypeStruct) else np.asarray(x) for x in leaves]
    return _Translator(graph, int8).call(jax.make_jaxpr(function)(*arguments), operands)


class _Translator:
    def __init__(self, graph: Graph, int8: bool, in_block: bool = False) -> None:
        self.graph = graph
        self.int8 = int8
        self.in_block = in_block

    def call(self, callee: ClosedJaxpr, operands: Sequence[Operand]) -> list[Operand]:
        jaxpr = callee.jaxpr
        values: dict[Any, Operand] = dict(zip(jaxpr.constvars, map(np.asarray, callee.consts), strict=True))
        values.update(zip(jaxpr.invars, operands, strict=True))

        def read(variable: Any) -> Operand:
            is_literal: bool = isinstance(variable, Literal)
            return np.asarray(variable.val, variable.aval.dtype) if is_literal else values[variable]

        for equation in _needed(jaxpr):
            results = self._apply(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def _apply(self, equation: Equation, operands: list[Operand]) -> Sequence[Operand]:
        name = equation.primitive.name
        params = equation.params
        if name in _CALLS:
            return self.call(params[_CALLS[name]], operands)
        if name == "platform_index":  # `platform_dependent` lists its default last
            return [np.array(len(params["platforms"]) - 1, np.int32)]
        if name == "cond" and isinstance(operands[0], np.ndarray):
            return self.call(params["branches"][int(operands[0])], operands[1:])
        if name == "scan" and not params["reverse"]:
            return self._unrolled(equation, operands)
        if name == "while":
            return self._loop(params, operands)

        is_linear_layer = name == "dot_general" and params["dimension_numbers"] == _PLAIN_PRODUCT
        if is_linear_layer and self.int8 and self.in_block and isinstance(operands[1], np.ndarray):
            return [int8_product(self.graph, operands[0], operands[1])]

        if name not in RULES:
            raise InputError(
                f'this detector uses the JAX primitive "{name}", which has no translation to ONNX. '
                "Add one in oicr_jax/export/onnx/primitives.py."
            )
        results = RULES[name](self.graph, equation, *operands)
        return results if equation.primitive.multiple_results else [results]

    def _unrolled(self, equation: Equation, operands: list[Operand]) -> list[Operand]:
        """A scan, step after step, so that each layer's weights are constants which a runtime can lay out once."""
        graph = self.graph
        params = equation.params
        fixed, carried, scanned = _in_three(operands, *_fixed_and_carried(equation))
        body = _Translator(graph, self.int8, in_block=any(isinstance(x, np.ndarray) for x in scanned))

        steps = []
        for step in range(params["length"]):
            rows = [
                x[step, ...] if isinstance(x, np.ndarray) else graph.op("Gather", x, integers(step)) for x in scanned
            ]
            results = body.call(params["jaxpr"], [*fixed, *carried, *rows])
            carried = results[: len(carried)]
            steps.append([graph.op("Unsqueeze", x, integers([0])) for x in results[len(carried) :]])
        return [*carried, *(graph.op("Concat", *rows, axis=0) for rows in zip(*steps, strict=True))]

    def _loop(self, params: dict[str, Any], operands: list[Operand]) -> Sequence[Operand]:
        for_test, for_step, first = _in_three(operands, params["cond_nconsts"], params["body_nconsts"])
        test, step = _unbatched(params["cond_jaxpr"], params["body_jaxpr"], len(for_test), len(for_step))

        body = Graph(self.graph)
        body.input(np.int64, ())  # ONNX passes the number of the turn and the condition
        body.input(bool, ())
        carried = [body.input(kind.dtype, kind.shape) for kind in step.out_avals]

        inside = _Translator(body, self.int8)
        stepped = inside.call(step, [*for_test, *for_step, *carried])
        (goes_on,) = inside.call(test, [*for_test, *stepped])
        outputs = [body.output(x, kind.dtype, kind.shape) for x, kind in zip(stepped, step.out_avals, strict=True)]
        finished = body.finish([body.output(goes_on, bool, ()), *outputs])

        (begins,) = self.call(test, [*for_test, *first])
        return self.graph.ops("Loop", None, begins, *first, outputs=len(first), body=finished)


def _needed(jaxpr: Jaxpr) -> list[Equation]:
    """The equations that the results depend on. Tracing records all, and leaves it to XLA to drop the others."""
    used = {id(variable) for variable in jaxpr.outvars}
    needed = []
    for equation in reversed(jaxpr.eqns):
        if any(id(variable) in used for variable in equation.outvars):
            used.update(map(id, equation.invars))
            needed.append(equation)
    return needed[::-1]


def _fixed_and_carried(scan: Equation) -> tuple[int, int]:
    """How many of a scan's operands are of those two kinds. The others, and their results, have an axis more than in
    its body. The parameters that hold these counts differ between JAX's releases."""
    body = scan.params["jaxpr"]
    whole = sum(x.aval.ndim == inner.ndim for x, inner in zip(scan.invars, body.in_avals, strict=True))
    carried = sum(x.aval.ndim == inner.ndim for x, inner in zip(scan.outvars, body.out_avals, strict=True))
    return whole - carried, carried


def _unbatched(test: ClosedJaxpr, step: ClosedJaxpr, test_count: int, step_count: int) -> tuple[Any, Any]:
    """A loop with one condition. Under `vmap` each row has its own, and a row that has ended must stay as it is.

    The counts are those of their fixed arguments. The new step takes the test's before its own.
    """

    def any_goes_on(*arguments: Any) -> Any:
        return jaxpr_as_fun(test)(*arguments)[0].any()

    def step_those(*arguments: Any) -> Any:
        for_test, for_step, carried = _in_three(list(arguments), test_count, step_count)
        (goes_on,) = jaxpr_as_fun(test)(*for_test, *carried)
        stepped = jaxpr_as_fun(step)(*for_step, *carried)
        masks = [jax.lax.broadcast_in_dim(goes_on, old.shape, range(goes_on.ndim)) for old in carried]
        return list(map(jax.lax.select, masks, stepped, carried))

    new_test = jax.make_jaxpr(any_goes_on)(*test.in_avals)
    return new_test, jax.make_jaxpr(step_those)(*test.in_avals[:test_count], *step.in_avals)


def _in_three(operands: list[Any], first: int, second: int) -> tuple[list[Any], list[Any], list[Any]]:
    return operands[:first], operands[first : first + second], operands[first + second :]
