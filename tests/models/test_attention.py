"""Both ways of attending against the formula in float64, and the choice of a precision."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

from oicr_jax import InputError
from oicr_jax.models.backbones import precision
from oicr_jax.models.backbones.attention import attention_by_head, batched_attention

HEADS = 2
WAYS = {
    "by head": jax.jit(lambda qkv, valid: attention_by_head(qkv, HEADS, valid)),
    "batched": jax.jit(lambda qkv, valid: batched_attention(qkv, HEADS, jnp.dtype("float32"), valid)),
}


def by_the_formula(qkv):
    attended = []
    for head in range(HEADS):
        queries, keys, values = np.split(qkv.astype(float), 3 * HEADS, axis=1)[head::HEADS]
        attended.append(scipy.special.softmax(queries @ keys.T / keys.shape[1] ** 0.5, axis=1) @ values)
    return np.hstack(attended)


@pytest.mark.parametrize("way", WAYS)
def test_logits_of_any_size_and_any_padding(way):
    random = np.random.default_rng(0)
    for spread in (0.1, 1, 5, 10, 30):  # the last gives logits in the thousands
        count = random.integers(1, 24)
        qkv = random.normal(spread, spread, (24, 3 * HEADS * 4)).astype(np.float32)
        attended = WAYS[way](qkv, np.arange(24) < count)
        assert np.isfinite(attended).all()
        np.testing.assert_allclose(attended[:count], by_the_formula(qkv[:count]), atol=1e-3 * spread)


def device(platform, kind="", **more):
    client = types.SimpleNamespace(platform_version="")
    return types.SimpleNamespace(platform=platform, device_kind=kind, client=client, **more)


@pytest.mark.parametrize(
    ("hardware", "flags", "expected"),
    [
        (device("cpu"), {"avx2"}, "float32"),
        (device("cpu"), {"avx2", "avx512_bf16"}, "bfloat16"),
        (device("gpu", "NVIDIA T4", compute_capability="7.5"), {"avx512_bf16"}, "float32"),
        (device("gpu", "NVIDIA B200", compute_capability="10.0"), set(), "bfloat16"),
        (device("tpu"), set(), "bfloat16"),
    ],
)
def test_auto_follows_the_hardware(hardware, flags, expected, monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda: [hardware])
    monkeypatch.setattr(precision, "_cpu_flags", lambda: flags)
    assert precision.resolve_precision("auto") == expected
    assert precision.resolve_precision("float32") == "float32"


def test_an_unknown_precision():
    with pytest.raises(InputError, match="auto, float32, bfloat16"):
        precision.resolve_precision("float16")
