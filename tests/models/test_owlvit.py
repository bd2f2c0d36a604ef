"""OWL-ViT and OWLv2 against `transformers`: on the real weights, and on small random models of other sizes."""

import json
import shutil

import numpy as np
import pytest
import torch
import transformers
from PIL import Image
from tokenizers import pre_tokenizers

import oicr_jax
from oicr_jax import InputError
from oicr_jax.data import photos
from oicr_jax.models.backbones.owlvit import OwlVit, name_logits
from oicr_jax.models.backbones.owlvit.weights import OWLVIT, load_owlvit, load_text_encoder
from tests.helpers import ROOT

NAMES = ["dog", "TV  monitor", "猫", "l'élan's 12", "red-tailed hawk"]
LETTERS = sorted(pre_tokenizers.ByteLevel.alphabet())
VOCABULARY = [*LETTERS, *(f"{letter}</w>" for letter in LETTERS), "ph", "<|startoftext|>", "<|endoftext|>"]


def photo(height=200, width=310):
    return photos.resize(photos.read_photo(ROOT / "docs/photos.jpg"), height, width)


def save_random_model(folder, kind="OwlViT", **image):
    """With the tokeniser and the preprocessing that belong to it."""
    torch.manual_seed(0)
    layers = {"num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 20}
    image = layers | {"hidden_size": 16, "image_size": 48, "patch_size": 8} | image
    text = layers | {"hidden_size": 12, "vocab_size": len(VOCABULARY), "max_position_embeddings": 32}
    config = getattr(transformers, f"{kind}Config")(text_config=text, vision_config=image, projection_dim=12)

    model = getattr(transformers, f"{kind}ForObjectDetection")(config).eval()
    for name, weights in model.named_parameters():  # as they start, biases and gains would hide a mistake
        torch.nn.init.normal_(weights, mean=float("norm" in name and name.endswith("weight")), std=0.2)
    model.save_pretrained(folder)

    vocabulary = {token: index for index, token in enumerate(VOCABULARY)}
    transformers.CLIPTokenizer(vocabulary, [("p", "h")]).save_pretrained(folder)
    size = {"height": image["image_size"], "width": image["image_size"]}
    getattr(transformers, f"{kind}ImageProcessorPil")(size=size).save_pretrained(folder)
    return folder


class Reference:
    def __init__(self, source, kind="OwlViT"):
        self.model = getattr(transformers, f"{kind}ForObjectDetection").from_pretrained(source).eval()
        self.processor = getattr(transformers, f"{kind}ImageProcessorPil").from_pretrained(source)
        tokenizer = transformers.CLIPTokenizer.from_pretrained(source)
        self.words = tokenizer([f"a photo of a {name}" for name in NAMES], padding=True, return_tensors="pt")

    def pixels(self, image, **options):
        return self.processor(Image.fromarray(image), return_tensors="pt", **options)["pixel_values"]

    @torch.inference_mode()
    def __call__(self, pixels, **options):
        """Corners as fractions of the pixels, and logits."""
        found = self.model(**self.words, pixel_values=pixels.to(self.model.dtype), **options)
        corners = transformers.image_transforms.center_to_corners_format(found.pred_boxes[0])
        return corners.numpy(), found.logits[0].numpy()


def assert_same(found, texts, expected, tolerance=1e-4):
    np.testing.assert_allclose(found.boxes, expected[0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(name_logits(found, texts), expected[1], rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return save_random_model(tmp_path_factory.mktemp("owlvit"))


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_the_real_weights_on_real_photos():
    ours = oicr_jax.load_backbone(OWLVIT)
    rounded = OwlVit(ours.sizes, ours.weights, "bfloat16")
    texts = load_text_encoder(OWLVIT).embed_names(NAMES)
    theirs = Reference(OWLVIT)

    whole = photos.read_photo(ROOT / "docs/photos.jpg")
    for image in (whole, whole[:, : len(whole) * 2 // 3]):
        boxes, logits = theirs(theirs.pixels(image))
        assert_same(ours(image), texts, (boxes, logits), tolerance=1e-3)

        best = np.argsort(-logits.max(axis=1))[:10]
        found = rounded(image)
        assert np.abs(found.boxes - boxes)[best].mean() < 0.005
        assert 1e-4 < np.abs(name_logits(found, texts) - logits)[best].mean() < 0.1


@pytest.mark.slow
def test_other_sizes(tmp_path):
    sizes = {"hidden_size": 24, "num_attention_heads": 3, "image_size": 70, "patch_size": 14, "hidden_act": "gelu"}
    ours = oicr_jax.load_backbone(save_random_model(tmp_path, **sizes))
    texts = load_text_encoder(tmp_path).embed_names(NAMES)
    theirs = Reference(tmp_path)
    assert_same(ours(photo()), texts, theirs(theirs.pixels(photo())))


@pytest.mark.parametrize(("shape", "rows", "columns"), [((200, 310), 3, 4), ((310, 200), 4, 3)])
def test_a_share_of_the_grid_is_the_whole_grid_with_the_other_patches_masked(shape, rows, columns, saved):
    ours = oicr_jax.load_backbone(saved)
    theirs = Reference(saved)
    pixels = torch.zeros(1, 3, 48, 48)
    size = {"height": 8 * rows, "width": 8 * columns}
    pixels[..., : 8 * rows, : 8 * columns] = theirs.pixels(photo(*shape), size=size)

    is_seen = torch.zeros(6, 6, dtype=torch.bool)
    is_seen[:rows, :columns] = True
    mask = torch.where(torch.cat([torch.tensor([True]), is_seen.flatten()]), 0, -torch.inf).expand(1, 1, 37, 37)
    for layer in theirs.model.owlvit.vision_model.encoder.layers:
        layer.self_attn.register_forward_pre_hook(lambda _, a, k: (a, k | {"attention_mask": mask}), with_kwargs=True)

    boxes, logits = (x[is_seen.flatten()] for x in theirs(pixels))
    expected = boxes * 6 / ([columns, rows] * 2), logits
    assert_same(ours(photo(*shape), share=1 / 3), load_text_encoder(saved).embed_names(NAMES), expected)


def test_owlv2_pads_the_photo_and_its_boxes_are_fractions_of_the_photo(tmp_path):
    ours = oicr_jax.load_backbone(save_random_model(tmp_path, "Owlv2"))
    texts = load_text_encoder(tmp_path).embed_names(NAMES)
    theirs = Reference(tmp_path, "Owlv2")

    for height, width in [(200, 310), (310, 120), (20, 30)]:
        image = photo(height, width)
        pixels = np.array(ours.preprocessing(ours.canvas(image).pixels)).transpose(2, 0, 1)[None]
        half_a_level = 0.51 / min(ours.preprocessing.std)  # ours are rounded to uint8
        np.testing.assert_allclose(pixels, theirs.pixels(image), rtol=0, atol=half_a_level)

        boxes, logits = theirs(torch.from_numpy(pixels))
        in_photo = boxes * max(height, width) / [width, height, width, height]
        assert_same(ours(image), texts, (in_photo, logits))


def test_a_text_does_not_depend_on_the_others_and_a_long_one_is_cut(saved):
    encoder = load_text_encoder(saved)
    texts = [f"class {index}" for index in range(9)]
    np.testing.assert_array_equal(encoder(texts)[-1], encoder(texts[-1:])[0])

    assert encoder.fits("x " * 30) and not encoder.fits("x " * 31)
    cut, whole, _ = encoder(["x " * 99, "x " * 30, "not UTF-8: \udcff"])
    np.testing.assert_array_equal(cut, whole)
    assert encoder([]).shape == (0, 12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hidden_size": 10**9}, "no OWL-ViT model has"),
        ({"num_attention_heads": 5}, "does not divide"),
        ({"num_hidden_layers": 1}, "more than the 1 layers"),
        ({"num_hidden_layers": 3}, 'it has no "'),
        ({"image_size": 56}, "36 positions, and config.json asks for 49"),
        ({"intermediate_size": 21}, "config.json asks for"),
        ({"hidden_act": "relu"}, 'not "quick_gelu"'),
    ],
    ids=str,
)
def test_a_description_that_does_not_fit(change, message, saved, tmp_path):
    path = shutil.copytree(saved, tmp_path / "model") / "config.json"
    description = json.loads(path.read_text())
    description["vision_config"] |= change
    path.write_text(json.dumps(description))
    with pytest.raises(InputError, match=message):
        oicr_jax.load_backbone(path.parent)


def test_weights_in_bfloat16_a_damaged_file_and_no_vocabulary(saved, tmp_path):
    transformers.OwlViTForObjectDetection.from_pretrained(saved, dtype=torch.bfloat16).save_pretrained(tmp_path)
    exact = load_owlvit(saved).weights["box1/kernel"]
    np.testing.assert_allclose(oicr_jax.load_backbone(tmp_path / "config.json").weights["box1/kernel"], exact, 2**-8)

    with pytest.raises(InputError, match=r"vocab\.json.*merges\.txt"):
        load_text_encoder(tmp_path)

    path = tmp_path / "model.safetensors"
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="Download it again"):
        load_owlvit(tmp_path)
