"""The names that people give to classes and splits, and when two are the same."""

import collections
import functools
import re
from collections.abc import Iterable, Sequence

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy

_SPLIT_WORDS = {
    "train": "train training trainset trainingset trn entrenamiento treino treinamento entrainement entraînement "
    "apprentissage 训练 训练集 訓練 学習 обучение",
    "trainval": "trainval",
    "val": "val valid validation validate validating valset validset validationset dev eval evaluation validacion "
    "validación validacao validação validierung 验证 验证集 検証 валидация",
    "test": "test testing testset tst holdout heldout prueba teste 测试 测试集 テスト тест",
}
SPLITS = {word: split for split, spellings in _SPLIT_WORDS.items() for word in spellings.split()}
_AROUND_A_SPLIT = {"set", "split", "data", "dataset", "images", "imgs", "photos", "public", "private"}


@functools.lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers in a title or a folder's name, such as "ImageID" or "obj_train2017"."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def split_in(parts: Sequence[str]) -> str:
    """The split that the first of a path's parts to name one names, or ""."""
    return next((SPLITS[word] for part in parts for word in words(part) if word in SPLITS), "")


def split_called(name: str) -> str:
    """The split that the whole of `name` is, as "Training set" and "2_val" are and "test tube" is not, or ""."""
    return SPLITS.get("".join(w for w in words(name) if w not in _AROUND_A_SPLIT and not w.isdecimal()), "")


class Classes:
    """The sorted classes among `names`. "Dog" and "dog" are one, spelt as it most often is."""

    def __init__(self, names: Iterable[str], source: object) -> None:
        spellings: dict[str, str] = {}
        for name, _ in sorted(collections.Counter(map(tidy, names)).items(), key=lambda x: (-x[1], x[0])):
            spellings.setdefault(fold(name), name)
        check_class_count(len(spellings), source)
        self.names = tuple(spellings[key] for key in sorted(spellings))
        self._indices = {key: index for index, key in enumerate(sorted(spellings))}

    def index(self, name: str) -> int:
        return self._indices[fold(name)]

    def tags(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted({self.index(name) for name in names}))


def check_class_count(count: int, source: object) -> None:
    if count > limits.CLASSES:
        raise InputError(
            f"{source}: {count:,} classes are over the limit of {limits.CLASSES:,}. "
            "Check that the tags are class names rather than captions, and drop the rarest."
        )
