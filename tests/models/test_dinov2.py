"""DINOv2 against `transformers`: on the real weights, and on small random models of each variant."""

import json
import re
import shutil

import jax
import numpy as np
import pytest
import torch
import transformers

import oicr_jax
from oicr_jax import InputError
from oicr_jax.data import photos
from oicr_jax.models.backbones import dinov2
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.backbones.vgg import Vgg
from oicr_jax.models.weights import under
from tests.helpers import ROOT, finish, spawn
from tests.models.conversions import our_weights
from tests.reference import networks

SMALL = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "image_size": 70, "patch_size": 14}


def photo(rows, columns):
    return photos.resize(photos.read_photo(ROOT / "docs/photos.jpg"), 14 * rows, 14 * columns)


def assert_same_tokens(ours, theirs, image):
    with torch.inference_mode():
        tokens = theirs(networks.normalise(image).reshape(1, 3, *image.shape[:2])).last_hidden_state[0]
    rows, columns = len(image) // 14, image.shape[1] // 14
    expected = tokens[-rows * columns :].reshape(rows, columns, -1).numpy()
    np.testing.assert_allclose(ours(image), expected, rtol=0, atol=1e-4 * np.abs(expected).max())


def random_model(kind="Dinov2", spread=0.2, **sizes):
    torch.manual_seed(0)
    model = getattr(transformers, f"{kind}Model")(getattr(transformers, f"{kind}Config")(**SMALL | sizes)).eval()
    for weights in model.parameters():  # as they start, biases, registers and gains would all hide a mistake
        torch.nn.init.normal_(weights, std=spread)
    return model


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    random_model().save_pretrained(folder := tmp_path_factory.mktemp("dinov2"))
    return folder


@pytest.mark.usefixtures("optimised")
def test_the_real_weights_on_real_photos():
    ours = oicr_jax.load_backbone("facebook/dinov2-small")
    theirs = transformers.AutoModel.from_pretrained("facebook/dinov2-small").eval()
    assert (ours.stride, ours.width) == (14, 384)
    for shape in [(45, 7), (7, 45), (21, 32), (1, 1)]:
        assert_same_tokens(ours, theirs, photo(*shape))


@pytest.mark.parametrize(
    ("kind", "sizes", "saving"),
    [
        ("Dinov2", {"hidden_size": 24, "num_attention_heads": 3, "num_hidden_layers": 3}, {"max_shard_size": "30KB"}),
        ("Dinov2", {"qkv_bias": False}, {}),
        ("Dinov2", {"use_swiglu_ffn": True}, {}),
        ("Dinov2WithRegisters", {"num_register_tokens": 4}, {}),
        ("Dinov2WithRegisters", {"num_register_tokens": 4, "use_swiglu_ffn": True}, {"save_original_format": False}),
    ],
    ids=str,
)
def test_each_variant(kind, sizes, saving, tmp_path):
    (theirs := random_model(kind, **sizes)).save_pretrained(tmp_path, **saving)
    ours = oicr_jax.load_backbone(tmp_path)
    for shape in [(5, 5), (2, 11), (9, 3)]:  # the learnt grid, and grids that shrink it on one side
        assert_same_tokens(ours, theirs, photo(*shape))


def test_pictures_that_are_described_together_do_not_see_each_other(tmp_path):
    (theirs := random_model("Dinov2WithRegisters", num_register_tokens=4)).save_pretrained(tmp_path)
    ours = oicr_jax.load_backbone(tmp_path)
    squares = np.stack(np.split(photo(3, 9), 3, axis=1))

    with torch.inference_mode():
        pixels = torch.cat([networks.normalise(own).reshape(1, 3, 42, 42) for own in squares])
        outputs = theirs(pixels, output_hidden_states=True)
        after_one_block = theirs.layernorm(outputs.hidden_states[1])

    class_tokens, patches = dinov2.describe_squares(ours.sizes, ours.weights, squares, depth=1)
    np.testing.assert_allclose(class_tokens, outputs.last_hidden_state[:, 0], atol=1e-4)
    np.testing.assert_allclose(patches, after_one_block[:, -9:], atol=1e-4)


def test_logits_that_would_overflow(tmp_path):
    (theirs := random_model(spread=2.0, num_hidden_layers=1)).save_pretrained(tmp_path)
    assert_same_tokens(oicr_jax.load_backbone(tmp_path), theirs, photo(4, 6))


def test_what_the_padding_holds_changes_no_token(saved, monkeypatch):
    expected, pad = oicr_jax.load_backbone(saved)(photo(4, 6)), dinov2._padded

    def pad_with_noise(rows):
        noise = np.random.default_rng(0).integers(0, 256, pad(rows)[len(rows) :].shape)
        return np.concatenate([rows, noise.astype(rows.dtype)])

    monkeypatch.setattr(dinov2, "_padded", pad_with_noise)
    np.testing.assert_array_equal(oicr_jax.load_backbone(saved)(photo(4, 6)), expected)


def test_photos_of_all_shapes_share_a_few_programs(saved):
    backbone, before = oicr_jax.load_backbone(saved), dinov2.embed_patches._cache_size()
    for rows in range(1, 12):
        for columns in range(1, 12):
            assert backbone(np.zeros((14 * rows, 14 * columns, 3), np.uint8)).shape == (rows, columns, 16)
    assert dinov2.embed_patches._cache_size() <= before + 1
    assert len({len(dinov2._padded(np.zeros(count))) for count in range(1, 32 * 32 + 1)}) == 12


@pytest.mark.parametrize(
    "image", [np.zeros((28, 30, 3), np.uint8), np.zeros((28, 28, 3)), np.zeros((28, 28), np.uint8)]
)
def test_an_odd_image_is_refused(image, saved):
    with pytest.raises(InputError, match="multiples of 14"):
        oicr_jax.load_backbone(saved)(image)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model_type": "vit"}, 'its model_type is "vit"'),
        ({"hidden_size": 10**9}, "no DINOv2 model has"),
        ({"num_attention_heads": 5}, "does not divide"),
        ({"num_hidden_layers": 1}, "more than the 1 layers"),
        ({"num_hidden_layers": 3}, 'it has no "'),
        ({"mlp_ratio": 2}, "config.json asks for"),
        ({"hidden_act": "relu"}, 'not "gelu"'),
    ],
    ids=str,
)
def test_a_description_that_does_not_fit(change, message, saved, tmp_path):
    path = shutil.copytree(saved, tmp_path / "model") / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        oicr_jax.load_backbone(path.parent)


def test_damaged_missing_and_pickled_weights(saved, tmp_path):
    path = shutil.copytree(saved, tmp_path / "model") / "model.safetensors"
    assert oicr_jax.load_backbone(path).width == 16  # naming the file serves as naming its folder
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="Download it again"):
        oicr_jax.load_backbone(path.parent)
    path.rename(path.with_name("pytorch_model.bin"))
    with pytest.raises(InputError, match="other formats are not read"):
        oicr_jax.load_backbone(path.parent)
    with pytest.raises(InputError, match=r"config\.json.*no such file"):
        oicr_jax.load_backbone(tmp_path)


def test_offline_with_no_cache_says_how_to_bring_a_folder(tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "hub")}
    output = finish(spawn("train", "--config=photos", "--data=scenes:12", "--workdir", tmp_path, env=offline), 1)
    assert "offline mode is on" in output and "--local-dir FOLDER" in output and "--weights FOLDER" in output


def test_a_vgg_is_a_backbone_too():
    torch.manual_seed(0)
    theirs = networks.Oicr("vgg16", 8).eval().requires_grad_(False)
    ours = Vgg("vgg16", 1 / 8, PREPROCESSING["torchvision"], under("backbone", our_weights(theirs)))
    image = photo(4, 8)
    expected = theirs.features(networks.normalise(image).reshape(1, 3, 56, 112))[0].permute(1, 2, 0).numpy()
    assert (ours.stride, ours.width) == (8, 64)
    np.testing.assert_allclose(ours(image), expected, atol=1e-4 * expected.max())


def test_bfloat16_factors_are_close_and_sum_in_float32(saved):
    exact = oicr_jax.load_backbone(saved)(photo(4, 6))
    backbone = oicr_jax.load_backbone(saved, precision="bfloat16")
    assert 1e-5 < np.abs(backbone(photo(4, 6)) - exact).max() < 0.02 * np.abs(exact).max()

    arguments = (backbone.sizes, backbone.weights_on(), backbone.patches(photo(4, 6)))
    on_gpu = jax.export.export(dinov2.embed_patches, platforms=["cuda"])(*arguments).mlir_module()
    products = [line for line in on_gpu.splitlines() if "dot_general" in line and "->" in line]
    assert len(products) == 7  # the patches', a block's four layers and its attention's two
    assert all(re.search(r"bf16>, \S+bf16>\) -> \S+f32>", line) for line in products)
