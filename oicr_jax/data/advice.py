"""What in a dataset will spoil training, or flatter its figures."""

import collections
import re
import unicodedata
from collections.abc import Iterator

from oicr_jax.base import console
from oicr_jax.base.text import fold
from oicr_jax.data.example import Dataset
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.readers.names import words
from oicr_jax.data.ubiquitous import ubiquitous

_FEWEST = 5
_MOST_CLASSES_TO_COMPARE = 200
_SPECIES_CODE = re.compile(r"[A-Z]{1,3}[-_ ]?[A-Z]{1,3}")  # such as TRA, VUVU or CAN_LAT


def about_tags(train: Dataset) -> Iterator[str]:
    total = len(train.examples)
    images_of = collections.defaultdict(list)
    for i, example in enumerate(train.examples):
        for tag in example.tags:
            images_of[tag].append(i)
    twins = collections.defaultdict(list)
    for tag, images in images_of.items():
        twins[tuple(images)].append(train.classes[tag])
    problems = {
        "on no image, so it cannot be learnt": lambda n: n == 0,
        f"on fewer than {_FEWEST} images, too few to learn from": lambda n: 0 < n < min(_FEWEST, total),
    }
    for problem, applies in problems.items():
        if names := [name for i, name in enumerate(train.classes) if applies(len(images_of[i]))]:
            yield f"{console.some(names)}: {problem}"
    for names in twins.values():
        if len(names) > 1:
            yield f"{console.some(names)}: always tagged together, so they cannot be told apart"


def about_ubiquitous(train: Dataset) -> Iterator[str]:
    if names := [train.classes[label] for label in ubiquitous(train)]:
        yield (
            f"{console.some(names)}: on every image or nearly, so the tags cannot show where it is. Add images without "
            "it, or draw its boxes on five photos, in `oicr review` or for --boxes"
        )


def about_negatives(train: Dataset) -> Iterator[str]:
    if all(example.tags for example in train.examples):
        yield (
            "every photo shows one of the classes, so the detector cannot learn to leave other things alone. Add "
            'photos that show none, best of similar things and places: with no tag, or in a folder called "empty"'
        )


def about_doubtful_classes(train: Dataset) -> Iterator[str]:
    """Names that mean "nothing" in some datasets, and are an object in others."""
    if train.has_boxes or len(train.classes) > _MOST_CLASSES_TO_COMPARE:
        return
    for name in train.classes:
        if vocabulary.may_mean_nothing(name, train.classes):
            yield f'"{name}" is read as a class; if it means that nothing is there, pass --no-tag "{name}"'


def about_names(counts: dict[str, int]) -> Iterator[str]:
    """Classes that are one slip of the hand apart. `counts` has the number of images of each."""
    alike = collections.defaultdict(list)  # two such names share a spelling that lacks at most one letter
    for name in counts:
        plain = _letters(name)[:100]
        for spelling in {plain, *(plain[:i] + plain[i + 1 :] for i in range(len(plain)) if plain[i].isalpha())}:
            alike[spelling].append(name)
    pairs = {(a, b) for names in alike.values() if len(names) < 10 for a in names for b in names if a < b}
    if slips := [f'"{a}" and "{b}"' for a, b in sorted(pairs) if _is_slip(a, b, counts)]:
        yield f"{console.some(slips, 10)}: nearly the same name; if one is a typo, correct it"


def about_splits(train: Dataset, test: Dataset) -> Iterator[str]:
    trained = {example.digest: example.photo for example in train.examples}
    if both := [f"{e.photo} (as {trained[e.digest]})" for e in test.examples if e.digest in trained]:
        yield f"{console.some(both)}: the same photo is in both splits, so the test figures will flatter"
    known = {*map(fold, train.classes)}
    if unknown := [name for name in test.classes if fold(name) not in known]:
        yield f"{console.some(unknown)}: in {test.description} only, so it cannot be learnt"


def _letters(name: str) -> str:
    """Full-width letters count as plain ones."""
    return "".join(words(unicodedata.normalize("NFKC", name)))


def _is_slip(a: str, b: str, counts: dict[str, int]) -> bool:
    """Short words are often a letter apart, as "cat" and "car" are, so one of them must also be rare."""
    if _SPECIES_CODE.fullmatch(a) and _SPECIES_CODE.fullmatch(b):
        return _letters(a) == _letters(b)

    first, second = sorted((_letters(a), _letters(b)), key=len)
    fewer, more = sorted((counts[a], counts[b]))
    is_respelt = {*first} == {*second} or second == f"{first}s"
    return len(first) > 2 and (is_respelt or len(first) > 4 or 0 < fewer <= min(more / 3, 2 * _FEWEST))
