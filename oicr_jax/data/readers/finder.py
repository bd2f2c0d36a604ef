"""Finds the photo that a label is for. A path with folders never matches a photo in another folder."""

import collections
import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError, nearest
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.photos import is_photo
from oicr_jax.data.readers.names import split_in, words

# Words that say what kind of file a folder holds, and nothing of which photos they are.
PHOTO_FOLDERS = {"images", "image", "imgs", "img", "jpegimages", "photos", "pictures", "data"}
LABEL_FOLDERS = {"annotations", "annotation", "annots", "anns", "ann", "labels", "label", "xml", "xmls", "json"}

_FROM_ELSEWHERE = re.compile(r"[\\/~]|\.\.[\\/]|[A-Za-z][\w+]*:")
_UPLOADED = re.compile(r"(?:.*/)?upload/(?:\d+/)?(?:[0-9a-f]{8}-)?([^/]+)")  # as Label Studio stores a file
_LEAVES_FOLDER = re.compile(r"[\\/~]|\.\.[\\/]|[A-Za-z]:[\\/]|file:")
# What a tool puts before an uploaded file's name: a UUID, an MD5 sum, or eight digits of one that are not a date.
_HASH = re.compile(
    r"\A([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{32}|(?!(19|20)\d{6})[0-9a-f]{8}(?!_[^_]))(-|__?)"
)

Key = tuple[str, ...]


class PhotoFinder:
    """Searches one folder. A photo outside it is found only by a path that leads to it exactly.

    Such paths start from the folder, or from one of `starts`. One that leaves the folder comes before a photo of the
    same name inside it.
    """

    def __init__(self, folder: Path, photos: Sequence[Path], starts: Sequence[Path] = ()) -> None:
        self.folder = folder
        self.photos = photos
        self._starts = [*dict.fromkeys([*starts, folder])]
        self._real = functools.cache(Path.resolve)
        self._own_name = fold(folder.resolve().name)
        self._by_ending: dict[Key, list[Path]] = collections.defaultdict(list)
        self._by_stem: dict[Key, list[Path]] = collections.defaultdict(list)
        for path in photos:
            *folders, name = self._own_name, *map(fold, self._parts(path))
            for start in range(len(folders) + 1):
                self._by_ending[(*folders[start:], name)].append(path)
                self._by_stem[(*folders[start:], name.rpartition(".")[0])].append(path)
        self._found: dict[tuple[str, str], Path] = {}
        self._claims: dict[Path, str] = {}

    def id(self, path: Path) -> str:
        return unicodedata.normalize("NFC", "/".join(self._parts(path)))

    def find(self, name: str, where: str, split: str = "") -> Path:
        """The photo that `name` means. It may lack the suffix or the first folders, or be another computer's path.

        Where the same names recur in the folders of several splits, `split` says which is meant.
        """
        if (name, split) not in self._found:
            self._found[name, split] = self._find(name, where, split)
        return self._found[name, split]

    def find_for(self, label: Path, stated_name: str, where: str, labels_folder: Path) -> Path:
        """By the label file's own name, else by the one that it states, in the folders that it has below its own."""
        folders = label.parent.relative_to(labels_folder).parts
        split = split_in(label.parent.parts[-2:])
        names = [label.stem, *filter(None, [PureWindowsPath(stated_name).name if folders else stated_name])]
        paths = ["/".join((*folders, name)) for name in names]
        # Photos need not be sorted into folders as their labels are, but then they are in none.
        flat = [n for n in names if any(not self._place(photo)[:-1] for photo in self._matches(n)[:1])]
        errors = []
        for name in (*paths, *flat):
            try:
                return self.find(name, where, split)
            except InputError as error:
                errors.append(error)
        raise errors[len(paths) - 1]

    def has_name(self, name: str) -> bool:
        return _parts(name)[-1:] in self._by_stem

    def sharing_name_with(self, label: Path) -> list[Path]:
        """The photos that a file for one photo is named after: beside it, or in images/ for its labels/."""
        if found := self._named_after(label):
            return found
        if not (unhashed := _HASH.sub("", label.stem)) or unhashed == label.stem:
            return []
        return self._named_after(label.with_stem(unhashed)) or self._by_upload_name.get(fold(unhashed), [])

    def candidates(self, name: str, split: str = "") -> list[Path]:
        """The photos that `name` could mean."""
        if _LEAVES_FOLDER.match(name) and (exact := self.at_path(name)):
            return [exact]

        if exact := self._by_id.get(_served(name) or name):
            return [exact]

        name = tidy(name)
        found = next(filter(None, map(self._matches, _spellings(name))), [])
        if not found and (exact := self.at_path(name)):
            return [exact]
        found = found or self._matches_but_for_hash(name)

        if split in self._splits_with_namesakes:
            found = [path for path in found if split_in(self._parts(path)[:-1]) in (split, "")]
        return self._spelt_exactly(found, name) if len(found) > 1 else found

    def at_path(self, name: str, starts: Sequence[Path] = ()) -> Path | None:
        """The photo that `name` leads to if it is taken for a path, wherever that is."""
        if served := _served(name):  # from the root
            name = f"/{served}"
        elif name.startswith("file:"):
            name = "/" + unquote(name.removeprefix("file:")).lstrip("/")
        path = user_path(name.replace("\\", "/"))
        if not is_photo(path):
            return None

        for start in starts or self._starts:
            if os.path.isfile(start / path):  # noqa: PTH113 (Path's raises on a name that is too long)
                return self.own_path(start / path)
        return None

    def own_path(self, photo: Path) -> Path:
        """One spelling for each photo: as it is in `photos`, or else absolute."""
        real = self._real(photo.parent) / photo.name
        return self._by_real_path.get(real, real)

    def claim(self, photo: Path, name: str, where: str) -> None:
        """Of /old/day1/a.jpg and /old/day2/a.jpg, only one can be the a.jpg that is here."""
        first = self._claims.setdefault(photo, name)
        if _parts(first) != _parts(name):
            raise InputError(
                f'{where}: "{name}" and "{first}" both lead to {photo}. '
                "Add the photo that is missing, in its folder, or drop its entry."
            )

    def _find(self, name: str, where: str, split: str) -> Path:
        found = self.candidates(name, split)
        if not found:
            raise InputError(f'{where}: no image "{name}" in {self.folder}/.{self._hint(name)}')
        if len(found) > 1:
            raise InputError(
                f'{where}: "{name}" could be {self.id(found[0])} or {self.id(found[1])}. '
                "Write the name in full, with its folder."
            )
        is_inexact = _FROM_ELSEWHERE.match(name) or (_HASH.match(_parts(name)[-1]) and not self._matches(name))
        if is_inexact and not self.at_path(name):
            self.claim(found[0], name, where)
        return found[0]

    def _named_after(self, label: Path) -> list[Path]:
        found = self._by_place.get(self._place(label)) or self._by_place.get(self._place(label.with_suffix("")), [])
        found = [path for path in found if fold(label.stem) in (fold(path.stem), fold(path.name))]
        for is_nearer in (_is_beside, _mirrors, _has_same_stem):
            found = [path for path in found if is_nearer(path, label)] or found
        return found

    def _matches_but_for_hash(self, name: str) -> list[Path]:
        """Uploading puts a hash before a name. The labels may have it and the photo not, or the other way round."""
        *folders, last = _parts(unquote(name)) or [""]
        if upload := _UPLOADED.fullmatch(unquote(name)):
            return self._matches(name.rpartition("/")[2]) or self._by_upload_name.get(fold(upload[1]), [])
        if any(folder not in PHOTO_FOLDERS and not folder.isdecimal() for folder in folders[-1:]):
            return self._matches("/".join([*folders, _HASH.sub("", last)]))
        if _HASH.match(last):
            return self._by_upload_name.get(_HASH.sub("", last), [])
        return [] if folders else self._by_unhashed_name.get(last, [])

    def _matches(self, name: str) -> list[Path]:
        parts = _parts(name)
        is_from_elsewhere = _FROM_ELSEWHERE.match(name)
        for start in range(len(parts)):
            ending = parts[start:]
            found = self._by_ending.get(ending) or self._by_stem.get(ending, [])
            if start:  # the folders that are passed over must have been above ours, not among or in place of them
                passed = parts[start - 1]
                if passed in self._folders or not (is_from_elsewhere or ending[1:] or passed in PHOTO_FOLDERS):
                    return []
                allowed = PHOTO_FOLDERS if is_from_elsewhere else set()
                found = [path for path in found if {*map(fold, self._parts(path)[: -len(ending)])} <= allowed]
            if found:
                return found
        return []

    def _spelt_exactly(self, found: list[Path], name: str) -> list[Path]:
        """Of several, the one with the longest whole path in `name`, letter case and all."""
        written = "/" + name.replace("\\", "/")
        exact = [path for path in found if written.endswith(f"/{self.id(path)}")]
        return sorted(exact, key=lambda path: len(path.parts))[-1:] or found

    def _hint(self, name: str) -> str:
        last = "".join(_parts(name)[-1:])[:200]
        if "#t=" in last:
            return " It is a frame of a video. Export the project with its images, and pass that export."
        if namesakes := self._by_ending.get((last,)):
            return f" {self.id(namesakes[0])} is in another folder. Correct the path, or drop the entry."
        return nearest(last, (path.name for path in self.photos)) or " Add it, or drop the entry."

    def _parts(self, path: Path) -> Key:
        return path.parts[len(self.folder.parts) :]

    def _place(self, path: Path) -> Key:
        parts = self._parts(path) if path.is_relative_to(self.folder) else (path.name,)
        return (*filter(None, map(_without_kind, parts[:-1])), fold(path.stem))

    @functools.cached_property
    def _folders(self) -> set[str]:
        return {fold(name) for parts in {self._parts(path)[:-1] for path in self.photos} for name in parts}

    @functools.cached_property
    def _by_id(self) -> dict[str, Path]:
        return {"/".join(self._parts(path)): path for path in self.photos}

    @functools.cached_property
    def _by_place(self) -> dict[Key, list[Path]]:
        places = collections.defaultdict(list)
        for path in self.photos:
            places[self._place(path)].append(path)
        return places

    @functools.cached_property
    def _by_upload_name(self) -> dict[str, list[Path]]:
        names = collections.defaultdict(list)
        for path in self.photos:
            spellings = {fold(path.name), fold(path.stem)}
            spellings |= {re.sub(r"[^-\w.]", "", name.replace(" ", "_")) for name in spellings}
            for name in spellings:
                names[name].append(path)
        return names

    @functools.cached_property
    def _by_unhashed_name(self) -> dict[str, list[Path]]:
        names = collections.defaultdict(list)
        for path in self.photos:
            if _HASH.match(fold(path.name)):
                names[_HASH.sub("", fold(path.name))].append(path)
        return names

    @functools.cached_property
    def _by_real_path(self) -> dict[Path, Path]:
        return {self._real(path.parent) / path.name: path for path in self.photos}

    @functools.cached_property
    def _splits_with_namesakes(self) -> set[str]:
        groups = (paths for key, paths in self._by_stem.items() if len(key) == 1 and len(paths) > 1)
        splits = ({split_in(self._parts(path)[:-1]) for path in paths} - {""} for paths in groups)
        return {split for group in splits if len(group) > 1 for split in group}


def user_path(text: str) -> Path:
    """With "~" expanded. `Path.expanduser` would raise for a name such as "~$tags.xlsx"."""
    return Path(os.path.expanduser(text.replace("\0", "")))  # noqa: PTH111


def _served(name: str) -> str:
    """The path in the address by which Label Studio serves a local file, or ""."""
    return unquote(name.rpartition("?d=")[2]) if "?d=" in name else ""


def _spellings(name: str) -> list[str]:
    """With its %20 and the like spelt out, and as it is. The likelier comes first."""
    if served := _served(name):
        return [served, f"/{served}"]
    unquoted = unquote(name).partition("?")[0]
    return [unquoted, name] if "://" in name else [name, unquoted]


def _is_beside(photo: Path, label: Path) -> bool:
    return photo.parent == label.parent


def _mirrors(photo: Path, label: Path) -> bool:
    """Whether their folders differ in one name only, as images/cam1/ and labels/cam1/ do."""
    pairs = itertools.zip_longest(photo.parent.parts, label.parent.parts)
    return len(photo.parts) == len(label.parts) and sum(a != b for a, b in pairs) == 1


def _has_same_stem(photo: Path, label: Path) -> bool:
    return photo.stem == label.stem


def _parts(name: str) -> Key:
    return tuple(fold(part) for part in re.split(r"[\\/]", name) if part not in ("", ".", ".."))[-limits.NESTING :]


@functools.lru_cache(4096)
def _without_kind(folder: str) -> str:
    return " ".join(word for word in words(folder) if word not in PHOTO_FOLDERS | LABEL_FOLDERS)
