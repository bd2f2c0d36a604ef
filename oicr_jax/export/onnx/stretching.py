"""From an image of any size, which its client may have padded, to the picture that the detector reads.

TensorRT refuses an antialiased `Resize`, and OpenVINO leaves the antialiasing out, so the filter is written out here.
The pixels decide values but never a shape, and places stay integers, which no runtime computes in a lower precision.
"""

import math
from typing import NamedTuple

import numpy as np
import onnx_ir as ir

from oicr_jax.export.onnx.graph import Graph, Operand, integers

_PADDING = 114  # the grey that Ultralytics pads with
_BAND = 32  # the rows of the result that one matrix product gives
_REACH = 2  # of the bicubic filter to each side, in pixels of the coarser of the two pictures
_INNER_CUBIC = (1.5, -2.5, 0, 1)  # Pillow's filter up to a distance of 1, from the highest power down
_OUTER_CUBIC = (-0.5, 2.5, -4, 2)


class Span(NamedTuple):
    """Where the photo lies along one side of the image. Each is an int32 scalar."""

    start: ir.Value
    size: ir.Value
    whole: ir.Value  # the image's own side


def photo_span(graph: Graph, planes: ir.Value, axis: int) -> Span:
    """Leaves out the padding: as many grey lines before the photo as after it, or one fewer. `planes` is [3, H, W]."""
    other_axes = integers([0, 3 - axis])
    is_brighter = graph.op("Greater", graph.op("ReduceMax", planes, other_axes, keepdims=0), _level(_PADDING + 0.5))
    is_darker = graph.op("Less", graph.op("ReduceMin", planes, other_axes, keepdims=0), _level(_PADDING - 0.5))
    shows_photo = graph.op("Or", is_brighter, is_darker)

    whole = graph.cast(graph.op("Gather", graph.op("Shape", planes), integers(axis)), np.int32)
    from_first = graph.op("Range", _int(0), whole, _int(1))
    from_last = graph.op("Sub", graph.op("Sub", whole, _int(1)), from_first)

    def grey_lines(distances: ir.Value) -> ir.Value:
        nearest = graph.op("ReduceMin", graph.op("Where", shows_photo, distances, whole), keepdims=0)
        return graph.op("Where", graph.op("Less", nearest, whole), nearest, _int(0))  # a grey image is all photo

    after = grey_lines(from_last)
    before = graph.op("Min", grey_lines(from_first), after)
    after = graph.op("Min", after, graph.op("Add", before, _int(1)))
    return Span(before, graph.op("Sub", whole, graph.op("Add", before, after)), whole)


def stretched(graph: Graph, planes: ir.Value, down: Span, across: Span, shape: tuple[int, int]) -> ir.Value:
    """The picture that `Program` describes, as [3, S, S].

    Across and then down, with whole levels from 0 to 255 after each. Pillow does so too, in either order.
    """
    shorter, longer = map(_int, shape)
    is_upright = graph.op("Greater", down.size, across.size)
    height = graph.op("Where", is_upright, longer, shorter)
    width = graph.op("Where", is_upright, shorter, longer)

    columns = _resampled(graph, graph.transpose(planes, [0, 2, 1]), across, width, shape)
    columns = _whole_levels(graph, graph.op("Mul", columns, _float(255)))
    rows = _resampled(graph, graph.transpose(columns, [0, 2, 1]), down, height, shape)
    return graph.op("Reshape", _whole_levels(graph, rows), integers([3, shape[1], shape[1]]))


def _resampled(graph: Graph, planes: Operand, span: Span, target: ir.Value, shape: tuple[int, int]) -> Operand:
    """[3, S, W], whose first `target` rows are the span's. Each band of them reads only the rows within its reach."""
    shorter, longer = shape
    band = math.gcd(longer, _BAND)
    all_rows = np.arange(longer, dtype=np.int32).reshape(-1, band, 1)
    new_rows = graph.op("Min", all_rows, graph.op("Sub", target, _int(1)))

    # Places count in steps of 1 / (2 x size x target) of the span, so that both pictures' centres lie on whole steps.
    old_pixel = graph.op("Mul", target, _int(2))
    coarser_pixel = graph.op("Mul", graph.op("Max", span.size, target), _int(2))
    new_centres = _centres(graph, new_rows, span.size)

    first_centres = graph.op("Gather", new_centres, integers(0), axis=1)
    first_places = graph.op("Sub", first_centres, graph.op("Mul", coarser_pixel, _int(_REACH)))
    first_rows = graph.op("Div", graph.op("Max", first_places, _int(0)), old_pixel)
    most_rows = graph.op("Mul", graph.op("Max", span.whole, _int(shorter)), _int(band + 2 * _REACH))
    most_rows = graph.op("Add", graph.op("Div", most_rows, _int(shorter)), _int(1))
    old_rows = graph.op("Add", first_rows, graph.op("Range", _int(0), most_rows, _int(1)))

    by_band = graph.op("Unsqueeze", old_rows, integers([1]))
    steps = graph.op("Abs", graph.op("Sub", _centres(graph, by_band, target), new_centres))
    distances = graph.op("Div", graph.cast(steps, np.float32), graph.cast(coarser_pixel, np.float32))
    weights = graph.op("Where", graph.op("Less", by_band, span.size), _bicubic(graph, distances), _float(0))
    weights = graph.op("Div", weights, graph.op("ReduceSum", weights, integers([2]), keepdims=1))

    in_photo = graph.op("Min", old_rows, graph.op("Sub", span.size, _int(1)))
    bands = graph.op("Gather", planes, graph.op("Add", in_photo, span.start), axis=1)
    return graph.op("Reshape", graph.op("MatMul", weights, bands), integers([3, longer, -1]))


def _centres(graph: Graph, rows: ir.Value, half_pixel: ir.Value) -> ir.Value:
    return graph.op("Mul", graph.op("Add", graph.op("Add", rows, rows), _int(1)), half_pixel)


def _bicubic(graph: Graph, distances: ir.Value) -> ir.Value:
    distances = graph.op("Min", distances, _float(_REACH))  # where the filter has come down to 0

    def cubic(coefficients: tuple[float, ...]) -> Operand:
        total: Operand = _float(coefficients[0])
        for coefficient in coefficients[1:]:
            total = graph.op("Add", graph.op("Mul", total, distances), _float(coefficient))
        return total

    return graph.op("Where", graph.op("Less", distances, _float(1)), cubic(_INNER_CUBIC), cubic(_OUTER_CUBIC))


def _whole_levels(graph: Graph, levels: Operand) -> ir.Value:
    return graph.op("Clip", graph.op("Floor", graph.op("Add", levels, _float(0.5))), _float(0), _float(255))


def _level(grey: float) -> np.ndarray:
    return _float(grey / 255)


def _int(number: int) -> np.ndarray:
    return np.array(number, np.int32)


def _float(number: float) -> np.ndarray:
    return np.array(number, np.float32)
