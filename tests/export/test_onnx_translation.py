"""Each translated function against JAX itself, run by ONNX Runtime and by OpenVINO."""

import jax
import jax.numpy as jnp
import numpy as np
import onnx
import onnx_ir as ir
import pytest

from oicr_jax import InputError
from oicr_jax.export.onnx.graph import Graph
from oicr_jax.export.onnx.translation import translate
from oicr_jax.ops.nms import first_survivors, nms
from tests.export import tensorrt
from tests.export.runtimes import RUNTIMES


def translated(function, *arrays, int8=False):
    graph = Graph()
    inputs = [graph.input(array.dtype, array.shape) for array in arrays]
    kinds = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
    results = zip(
        translate(graph, function, kinds, inputs, int8), jax.make_jaxpr(function)(*kinds).out_avals, strict=True
    )

    outputs = [graph.output(result, kind.dtype, kind.shape) for result, kind in results]
    model = ir.to_proto(ir.Model(graph.finish(outputs), ir_version=8))
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()


def arithmetic(x, which):
    smooth = jnp.expm1(x) + jnp.log1p(x**2) - jax.lax.rsqrt(jnp.square(x) + 1) * jnp.tanh(x) ** 3 + jax.nn.elu(x)
    steps = jnp.floor(x) + jnp.ceil(x) * jnp.round(x * 2) + jnp.sign(x)
    return smooth, steps, (which - 2) // 3, (which - 2) % 3, jax.nn.softmax(x, axis=1), x.min(axis=(0, 2))


def logic(x, which):
    positive = x > 0
    return jnp.where(positive, x < 1, x != x[0]), positive.any(axis=0), positive.all(axis=(0, 1)), ~positive | (x <= -1)


def shapes(x, which):
    first, _, last = x
    stacked = jnp.stack([first, last], axis=1)
    return stacked, x[::-1, 1::2].T, jnp.tile(x, (2, 1)), jnp.split(x, [1], axis=2), x.reshape(12, 5, order="F")


def indexing(x, which):
    by_row = jax.vmap(lambda row, index: row[index])(x, which[:3])
    window = jax.lax.dynamic_slice(x, (which[0], 0, which[1]), (2, 4, 3))
    along = jnp.take_along_axis(x, x.argmax(axis=1, keepdims=True), axis=1)
    return x[which], x[:, which - 2], x[which % 3, :, which], x[which[0]], by_row, window, along


def ties(x, which):
    return jax.lax.top_k(jnp.floor(x), 3), jnp.floor(x).argmax(axis=2)


def products(x, which):
    return jnp.einsum("abc,abd->dca", x, x), jnp.einsum("abc,dbc->ad", x, x), x @ x[0, 0], x[0, 0] @ x[1, 1]


def suppression(x, which):
    corners = x.reshape(15, 4)[:, :2]
    boxes = jnp.hstack([corners, corners + 2]) * 10
    scores = x.reshape(4, 15)
    in_rounds = jax.vmap(lambda scores: nms(boxes, scores, scores > -1, 0.3))(scores)
    return in_rounds, jax.vmap(lambda scores: first_survivors(boxes, scores, scores > -1, 0.3, 3))(scores)


@pytest.mark.parametrize("function", [arithmetic, logic, shapes, indexing, ties, products, suppression])
def test_it_computes_what_jax_does(function):
    random = np.random.default_rng(0)
    x = random.normal(size=(3, 4, 5)).astype(np.float32)
    which = random.permutation(4).astype(np.int32)

    content = translated(function, x, which)
    assert not tensorrt.faults(content)

    expected = jax.tree.leaves(jax.jit(function)(x, which))
    for runtime in RUNTIMES:
        for ours, theirs in zip(runtime(content)(x, which), expected, strict=True):
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5, err_msg=runtime.__name__)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_int8_keeps_small_tokens_and_channels_beside_large_ones(runtime):
    random = np.random.default_rng(0)
    kernels = random.normal(size=(1, 128, 32)).astype(np.float32)
    kernels[:, 5] /= 50
    x = random.normal(size=(9, 128)).astype(np.float32)
    x[:, 5] *= 50
    x[0] *= 1000
    x[8] = 0

    def layer(x):
        return jax.lax.scan(lambda _, kernel: (None, x @ kernel), None, kernels)[1][0]

    content = translated(layer, x, int8=True)
    assert not tensorrt.faults(content)

    (ours,) = runtime(content)(x)
    exact = x[:8] @ kernels[0]
    errors = np.linalg.norm(ours[:8] - exact, axis=1) / np.linalg.norm(exact, axis=1)
    assert errors.min() > 1e-3 and errors.mean() < 0.06
    assert not ours[8].any()


def test_a_primitive_with_no_translation_is_named():
    with pytest.raises(InputError, match='"sin", which has no translation'):
        translated(jnp.sin, np.zeros(3, np.float32))


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda x: x.astype(jnp.uint8), "Cast: gives UINT8"),
        (lambda x: jax.lax.top_k(x, 4000), "TopK: too many"),
        (lambda x: (x > 0) == (x > 1), "Equal: takes BOOL"),
    ],
)
def test_the_check_finds_what_tensorrt_refuses(function, fault):
    assert fault in tensorrt.faults(translated(function, np.zeros(5000, np.float32)))
