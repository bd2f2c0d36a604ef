import jax
import numpy as np
import pytest
import torch

from oicr_jax.ops.live_matmul import ROW_STEP, live_bernoulli, live_matmul
from oicr_jax.ops.winograd import winograd_layer

pytestmark = pytest.mark.usefixtures("optimised")


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(np.asarray(theirs)).max())


@pytest.mark.parametrize(("height", "width", "dilation"), [(1, 3, 1), (47, 38, 1), (37, 27, 2)])  # 1, 3, 2 strips
def test_winograd_against_pytorch(height, width, dilation):
    rng = np.random.default_rng(0)
    shapes = (height, width, 5), (3, 3, 5, 6), (6,), (height, width, 6)
    x, kernel, bias, grad = (rng.normal(size=shape).astype(np.float32) for shape in shapes)
    theirs, extent = [torch.tensor(a, requires_grad=True) for a in (x, kernel, bias)], [max(height - 2, 1), width - 1]
    linear = torch.nn.functional.conv2d(
        theirs[0].permute(2, 0, 1), theirs[1].permute(3, 2, 0, 1), theirs[2], padding=dilation, dilation=dilation
    ).permute(1, 2, 0)
    grad *= linear.detach().abs().numpy() > 1e-3  # at a ReLU's corner, rounding decides
    inside = linear.relu()[: extent[0], : extent[1]]
    expected = torch.nn.functional.pad(inside, (0, 0, 0, width - extent[1], 0, height - extent[0]))
    expected.backward(torch.tensor(grad))

    @jax.jit
    def ours(*inputs):
        y, backward = jax.vjp(lambda *inputs: winograd_layer(*inputs, np.array(extent), dilation), *inputs)
        return y, *backward(grad)

    for pair in zip(ours(x, kernel, bias), (expected.detach(), *(a.grad for a in theirs)), strict=True):
        assert_close(*pair)


def test_live_matmul_is_a_product_of_the_live_rows():
    rng, rows = np.random.default_rng(1), 2 * ROW_STEP + 8
    x, kernel = (rng.standard_normal(shape, np.float32) for shape in ((rows, 8192), (8192, 512)))  # two blocks

    @jax.jit
    def ours(x, kernel, live, grad):
        y, backward = jax.vjp(lambda *inputs: live_matmul(*inputs, live), x, kernel)
        return y, *backward(grad)

    for live in (1, ROW_STEP, ROW_STEP + 1, rows):
        grad = (rng.normal(size=(rows, 512)) * (np.arange(rows) < live)[:, None]).astype(np.float32)
        y, x_grad, kernel_grad = ours(x, kernel, live, grad)
        assert_close(y[:live], x[:live] @ kernel)
        assert not np.any(y[live + ROW_STEP :])  # not computed
        assert_close(x_grad, grad @ kernel.T)
        assert_close(kernel_grad, x.T @ grad)


def test_the_live_rows_of_a_dropout_mask_are_those_of_the_whole_mask():
    key, shape = jax.random.key(2), (1100, 4096)
    whole, ours = jax.random.bernoulli(key, 0.4, shape), jax.jit(lambda live: live_bernoulli(key, 0.4, shape, live))
    for live in (1, 768, 769, 1100):
        np.testing.assert_array_equal(ours(live)[:live], whole[:live])
    assert not ours(1)[-1].any()  # not drawn
