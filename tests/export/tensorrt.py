"""What TensorRT takes, by docs/operators.md of onnx-tensorrt 10.1 and by the checks in that parser's source.

TensorRT itself needs a GPU. This lists only what our files may hold, so a new operator fails until it is looked up.
"""

import onnx
from onnx import TensorProto, helper, numpy_helper

FLOAT = {TensorProto.FLOAT}
NUMBER = FLOAT | {TensorProto.INT32, TensorProto.INT64}
BOOL = {TensorProto.BOOL}
INT8 = {TensorProto.INT8}

REDUCTIONS = "ReduceMax ReduceMin ReduceProd ReduceSum"
OPERATORS = [
    (FLOAT, "Ceil Clip Erf Exp Floor Log MatMul Pow QuantizeLinear Reciprocal Round Sigmoid Sqrt Tanh"),
    (NUMBER, "Abs Add ArgMax Div Equal Greater GreaterOrEqual Less LessOrEqual Max Min Mod Mul Neg Range Sign Sub"),
    (NUMBER, f"TopK {REDUCTIONS}"),
    (BOOL, "And Not Or Xor"),
    (NUMBER | BOOL, "Cast Concat Expand Gather Identity Loop Reshape Shape Slice Split Squeeze Tile Transpose"),
    (NUMBER | BOOL, "Unsqueeze Where"),
    (INT8, "DequantizeLinear"),
]
DATA_TYPES = {kind: types for types, kinds in OPERATORS for kind in kinds.split()}  # those of the first input

ATTRIBUTES = {
    "ArgMax": {"axis", "keepdims"},
    "Cast": {"to"},
    "Loop": {"body"},
    "Mod": {"fmod"},
    "Reshape": {"allowzero"},
    "Transpose": {"perm"},
    **{kind: {"axis"} for kind in ["Concat", "DequantizeLinear", "Gather", "Split", "TopK"]},
    **{kind: {"keepdims", "noop_with_empty_axes"} for kind in REDUCTIONS.split()},
}
CONSTANT_INPUTS = {
    "DequantizeLinear": [1, 2],
    "QuantizeLinear": [1, 2],
    "Slice": [3],
    **{kind: [1] for kind in ["Expand", "Reshape", "Squeeze", "Tile", "TopK", "Unsqueeze", *REDUCTIONS.split()]},
}
OPSETS = range(9, 21)
MOST_AXES = 8
TOP_K_LIMIT = 3840


def faults(content):
    """Why TensorRT would refuse the file; nothing, if no reason is known."""
    model = onnx.shape_inference.infer_shapes(onnx.load_from_string(content), strict_mode=True)
    found = [f"opset {x.domain} {x.version}" for x in model.opset_import if x.domain or x.version not in OPSETS]
    return found + list(_graph_faults(model.graph, {}, {}, in_loop=False))


def _graph_faults(graph, types, constants, in_loop):
    constants = constants | {tensor.name: tensor for tensor in graph.initializer}
    types = types | {value.name: value.type.tensor_type for value in [*graph.input, *graph.value_info, *graph.output]}
    types |= {x.name: helper.make_tensor_type_proto(x.data_type, x.dims).tensor_type for x in graph.initializer}

    for node in graph.node:
        yield from (f"{node.op_type}: {fault}" for fault in _node_faults(node, types, constants, in_loop))
        for attribute in node.attribute:
            if attribute.HasField("g"):
                yield from _graph_faults(attribute.g, types, constants, in_loop=True)


def _node_faults(node, types, constants, in_loop):
    kind = node.op_type
    if kind not in DATA_TYPES:
        yield "not among the operators"
        return

    inputs = [types[name] for name in node.input if name]
    results = NUMBER | BOOL | (INT8 if kind == "QuantizeLinear" else set())
    if inputs[0].elem_type not in DATA_TYPES[kind]:
        yield f"takes {TensorProto.DataType.Name(inputs[0].elem_type)}"
    for output in (types[name] for name in node.output):
        if output.elem_type not in results:
            yield f"gives {TensorProto.DataType.Name(output.elem_type)}"
        if len(output.shape.dim) > MOST_AXES:
            yield "too many axes"

    yield from (f"attribute {x.name}" for x in node.attribute if x.name not in ATTRIBUTES.get(kind, ()))
    fixed = [name for index, name in enumerate(node.input) if name and index in CONSTANT_INPUTS.get(kind, ())]
    if not all(name in constants for name in fixed):
        yield "an input must be a constant"
        return

    values = [numpy_helper.to_array(constants[name]) for name in fixed]
    if kind == "TopK" and values[0] >= TOP_K_LIMIT:
        yield "too many"
    if kind.endswith("uantizeLinear") and (in_loop or (values[0] <= 0).any() or values[1].any()):
        yield "needs scales above 0 and zero points of 0, outside any loop"
    if kind == "Loop" and len(node.output) != len(node.input) - 2:
        yield "a result for each turn, whose number is not known"
