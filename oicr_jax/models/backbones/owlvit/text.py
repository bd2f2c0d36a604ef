"""From words to OWL-ViT's text embeddings."""

import functools
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
import tokenizers
from jaxtyping import Array, Float, Int
from tokenizers import normalizers, pre_tokenizers

from oicr_jax.models.backbones.owlvit.layers import TextSizes, TextTower
from oicr_jax.models.weights import Skeleton, Weights

PROMPT = "a photo of a {}"

_START = "<|startoftext|>"
_END = "<|endoftext|>"
_WORDS = r"'s|'t|'re|'ve|'m|'ll|'d|\p{L}+|\p{N}|[^\s\p{L}\p{N}]+"  # how CLIP splits a text
_BATCH = 8  # always full, so that a text's embedding does not depend on the others


class TextEncoder:
    """The text tower and its tokeniser. It always runs in float32."""

    def __init__(self, sizes: TextSizes, weights: Weights, tokenizer: tokenizers.Tokenizer) -> None:
        self.sizes = sizes
        self.weights = weights
        self._tokenizer = tokenizer
        self._vocabulary = tokenizer.get_vocab()

    def __call__(self, texts: Sequence[str]) -> Float[np.ndarray, "C E"]:
        """A unit embedding for each text as it stands."""
        count = len(texts)
        ids = np.zeros((count + -count % _BATCH, self.sizes.length), np.int32)
        ends = np.zeros(len(ids), np.int32)
        for row, text in enumerate(texts):
            own = self.token_ids(text)
            ids[row, : len(own)] = own
            ends[row] = len(own) - 1

        weights = jax.device_put(self.weights)
        embeddings = np.zeros((len(ids), self.sizes.embedding), np.float32)
        for start in range(0, len(ids), _BATCH):
            rows = slice(start, start + _BATCH)
            embeddings[rows] = _embed(self.sizes, weights, ids[rows], ends[rows])
        return embeddings[:count]

    def embed_names(self, names: Sequence[str]) -> Float[np.ndarray, "C E"]:
        """The same for "a photo of a NAME", which is how OWL-ViT is asked for a class."""
        return self([PROMPT.format(name) for name in names])

    def token_ids(self, text: str) -> list[int]:
        """With the marks of its start and end. What does not fit is cut off."""
        words = self._word_ids(text)[: self.sizes.length - 2]
        return [self._vocabulary[_START], *words, self._vocabulary[_END]]

    def fits(self, text: str) -> bool:
        """Whether the tower sees the whole text."""
        return len(self._word_ids(text)) <= self.sizes.length - 2

    def _word_ids(self, text: str) -> list[int]:
        encodable = text.encode(errors="replace").decode()  # a folder's name may hold bytes that are not UTF-8
        return self._tokenizer.encode(encodable, add_special_tokens=False).ids


def read_tokenizer(folder: Path) -> tokenizers.Tokenizer:
    """CLIP's byte-pair encoding. The hub has it as two files, and `transformers` saves it as one."""
    if (folder / "tokenizer.json").exists() and not (folder / "vocab.json").exists():
        model = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json")).model
    else:
        paths = (str(folder / "vocab.json"), str(folder / "merges.txt"))
        model = tokenizers.models.BPE.from_file(*paths, end_of_word_suffix="</w>", unk_token=_END)

    tokenizer = tokenizers.Tokenizer(model)
    tokenizer.normalizer = normalizers.Sequence([normalizers.NFC(), normalizers.Lowercase()])
    into_words = pre_tokenizers.Split(tokenizers.Regex(_WORDS), behavior="removed", invert=True)
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([into_words, pre_tokenizers.ByteLevel(add_prefix_space=False)])

    if None in (tokenizer.token_to_id(_START), tokenizer.token_to_id(_END)):
        raise ValueError(f"its vocabulary lacks {_START} or {_END}")
    return tokenizer


@functools.cache
def skeleton(sizes: TextSizes) -> Skeleton[TextTower]:
    return Skeleton(lambda rngs: TextTower(sizes, rngs))


@functools.partial(jax.jit, static_argnums=0)
def _embed(sizes: TextSizes, weights: Weights, ids: Int[Array, "B L"], ends: Int[Array, "B"]) -> Float[Array, "B E"]:
    tower = skeleton(sizes).bind(weights)
    return jax.vmap(lambda ids, end: tower(ids, end))(ids, ends)
