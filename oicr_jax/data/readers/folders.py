"""A folder with one subfolder a class, or with such folders under train/ and test/."""

import collections
import re
from pathlib import Path

from oicr_jax.base import files
from oicr_jax.base.text import fold
from oicr_jax.data.cards import is_of_card
from oicr_jax.data.example import UNSPLIT, Dataset, Example
from oicr_jax.data.photos import PHOTO_NAME, is_photo
from oicr_jax.data.readers import vocabulary
from oicr_jax.data.readers.finder import LABEL_FOLDERS, PHOTO_FOLDERS
from oicr_jax.data.readers.foreign import VIDEO_SUFFIXES, WRITE_A_TABLE
from oicr_jax.data.readers.names import SPLITS, Classes, split_called, split_in, words
from oicr_jax.data.readers.source import Source

_NEVER_CLASSES = {"images", "imgs", "jpegimages", "annotations", "labels", "dcim"}
_KINDS_OF_FILE = PHOTO_FOLDERS | LABEL_FOLDERS | {*SPLITS} | {"masks", "media", "set"}
_DATE_OR_CARD = re.compile(r"(19|20)\d\d(\W?\d\d\W?\d\d.*|\W\d\d)?|1\d\d[a-z_]{5}")
_CAMERA = re.compile(r"(cam|camera|trap|site|station|deployment)[\W_]?(\d+[a-z]?|[a-z]\d*)")
_LABEL_SUFFIXES = (".xml", ".json", ".jsonl", ".txt", ".yaml", ".yml", ".mat")
_NOT_DATA = ("", ".txt", ".md", ".pdf", ".html", ".xmp", ".py", ".ipynb", *VIDEO_SUFFIXES)
_LISTING_SUFFIXES = (".xml", ".json", ".jsonl", ".manifest")


class ClassFolders:
    format = "a folder for each class"

    def __init__(self, source: Source, _: list[Path]) -> None:
        self.source = source
        self.roots = _roots(source)
        self.classes = {split: _classes_of_photos(source, root) for split, root in self.roots.items()}
        self.inner_splits = _inner_splits(source, self.roots)

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        return [] if source.is_file or ClassFolders.doubt(source) else source.photos

    @staticmethod
    def doubt(source: Source) -> str:
        """Why the folders are not taken for classes, or "" if they are."""
        has_folders = bool(_roots(source))
        if has_folders and source.options.tag_column == "folders":
            return ""

        way_out = ClassFolders.way_out(source) or f"Write {WRITE_A_TABLE}"
        if odd := _odd_name(source):
            return f'"{odd}" is no name of a class. {way_out}'
        if has_folders and _are_cards(source):
            return f"its folders are cameras' cards. {way_out}"
        if unknown := _unknown_labels(source):
            return f"{unknown[0]} seems to hold labels of an unknown kind. {way_out}"
        return "" if has_folders else "it has no labels of a known kind, and no folders of classes"

    @staticmethod
    def way_out(source: Source) -> str:
        """The advice to go by folders, where that could give classes to tell apart."""
        plausible = [name for name in _class_names(source) if not _is_kind_of_file(name)]
        return "If the folders are classes, pass --tag-column folders" if len(plausible) > 1 else ""

    def splits(self) -> list[str]:
        return sorted({*self.inner_splits.values()}) or list(self.roots)

    def read(self, split: str) -> Dataset:
        source = self.source
        root = self.roots[UNSPLIT if self.inner_splits else split]
        names = self.classes[UNSPLIT if self.inner_splits else split]
        finder = source.finder(root)

        copies = collections.defaultdict(list)  # a photo copied into several classes has several tags
        for path in sorted(names):
            if self.inner_splits.get(path, split) == split:
                copies[files.file_sha256(path) if path.is_file() else str(path)].append(path)

        classes = Classes((names[path] for paths in copies.values() for path in paths), root)
        examples = [
            Example(finder.id(paths[0]), paths[0], classes.tags(names[path] for path in paths))
            for paths in copies.values()
        ]
        examples.sort(key=lambda example: example.id)

        sorted_photos = {photo for photos in self.classes.values() for photo in photos}
        skipped = {
            str(path): "in no class folder" if is_photo(path) else "not a photo"
            for path in source.files
            if path not in sorted_photos
        }
        for first, *others in copies.values():
            skipped |= dict.fromkeys(map(str, others), f"a copy of {first}, which takes its tag")

        is_deeper = any(name != photo.parts[len(root.parts)] for photo, name in names.items())
        notes = (
            ("the outer folders are places; if they are the classes, pass --tag-column folders",) if is_deeper else ()
        )
        return Dataset(source.name, split, classes.names, examples, skipped=skipped, format=self.format, notes=notes)


def _class_names(source: Source) -> list[str]:
    names = {name for root in _roots(source).values() for name in _classes_of_photos(source, root).values()}
    return sorted({*map(fold, names)})


def _classes_of_photos(source: Source, root: Path) -> dict[Path, str]:
    """A photo's class is its first folder below `root`, or below the folders of its site and its camera."""
    folders = {photo: photo.parts[len(root.parts) : -1] for photo in source.finder(root).photos}
    folders = {photo: parts for photo, parts in folders.items() if parts and not _is_held_out(source, parts[0])}
    depth = 0
    while source.options.tag_column != "folders" and _are_places({*folders.values()}, depth):
        depth += 1
    return {photo: parts[depth] for photo, parts in folders.items()}


def _is_held_out(source: Source, name: str) -> bool:
    """Unlike "train", "test" and "validation" are never classes."""
    return split_called(name) in ("val", "test") and not source.options.keeps(name)


def _are_places(paths: set[tuple[str, ...]], depth: int) -> bool:
    """Whether the folders at `depth` are named like cameras, or the folders inside them are the ones with "empty"."""
    if not paths or any(len(parts) < depth + 2 for parts in paths):
        return False
    names = {fold(parts[depth]) for parts in paths}
    inner_names = {fold(parts[depth + 1]) for parts in paths}
    has_empty_inside = any(map(vocabulary.means_nothing, inner_names)) and len(inner_names) > 1
    return all(map(_CAMERA.fullmatch, names)) or (has_empty_inside and not any(map(vocabulary.means_nothing, names)))


def _is_kind_of_file(name: str) -> bool:
    return name in _NEVER_CLASSES or _KINDS_OF_FILE.issuperset(words(name) or [name])


def _odd_name(source: Source) -> str:
    """A folder's name that shows the folders to be something other than classes."""
    names = _class_names(source)
    if never := [name for name in names if name in _NEVER_CLASSES]:
        return never[0]

    def is_odd(name: str) -> bool:
        return bool(_CAMERA.fullmatch(name) or _DATE_OR_CARD.fullmatch(name) or _is_kind_of_file(name))

    return names[0] if names and all(map(is_odd, names)) else ""


def _are_cards(source: Source) -> bool:
    """Whether every photo still lies in a folder that its camera made, and nobody has set the empty ones aside."""
    are_as_taken = all(map(is_of_card, {photo.parent for photo in source.photos}))
    return are_as_taken and not any(map(vocabulary.means_nothing, _class_names(source)))


def _unknown_labels(source: Source) -> list[Path]:
    """Files that list photos, other than that of `oicr check --json`, or that are named after one."""
    summaries = source.having((".json",), r'\A{\s*"train": ')
    listings = source.having(_LISTING_SUFFIXES, PHOTO_NAME)
    stems = {fold(name) for photo in source.photos for name in (photo.stem, photo.name)}
    unknown = [*source.foreign, *listings, *(p for p in source.having(_LABEL_SUFFIXES) if fold(p.stem) in stems)]

    # One class on every photo teaches nothing, so any file of data beside it is more likely to be the labels.
    if len(_class_names(source)) == 1:
        unknown += [path for path in source.files if not is_photo(path) and path.suffix.lower() not in _NOT_DATA]
    return [path for path in unknown if path not in summaries]


def _subfolders(source: Source, root: Path) -> list[str]:
    """Those that hold photos."""
    depth = len(root.parts)
    return sorted({photo.parts[depth] for photo in source.finder(root).photos if len(photo.parts) > depth + 1})


def _has_own_photos(source: Source, folder: Path) -> bool:
    return any(photo.parent == folder for photo in source.finder(folder).photos)


def _roots(source: Source) -> dict[str, Path]:
    """For each split, the folder that holds its classes."""
    root = source.folder
    if source.root != root:
        return {}

    # An archive often unpacks into one more folder. It has no photos of its own, which a class would.
    names = _subfolders(source, root)
    while len(names) == 1 and fold(names[0]) not in SPLITS and not _has_own_photos(source, root / names[0]):
        root = root / names[0]
        names = _subfolders(source, root)

    if not names:
        return {}
    if not (splits := _split_folders(source, root, names)):
        beside = [name for name in names if _is_held_out(source, name) and _subfolders(source, root / name)]
        if not beside:
            return {UNSPLIT: root}
        return {"train": root} | {fold(name): root / name for name in beside}

    folders = {fold(name): root / name for name in splits}
    for split, folder in folders.items():
        if _subfolders(source, folder) == [folder.name]:  # it unpacked into its own name
            folders[split] = folder / folder.name
    return {split: folder for split, folder in folders.items() if _subfolders(source, folder)}


def _split_folders(source: Source, root: Path, names: list[str]) -> list[str]:
    """Those of `names` that are splits. "train" and "test tube" can be classes too."""
    nested = [name for name in names if not _has_own_photos(source, root / name)]
    splits = [name for name in names if split_called(name) or (split_in([name]) and name in nested)]
    if splits == names or len({split_in([name]) for name in splits}) > 1:
        return splits

    # Beside one split, a folder with the same classes is a split of another name, and one of unsorted photos is none.
    if len(splits) != 1 or splits[0] not in nested:
        return []
    classes = {*_subfolders(source, root / splits[0])}
    alike = [name for name in nested if classes.issuperset(_subfolders(source, root / name))]
    is_explained = all(name in alike or vocabulary.means_unidentified(name) for name in names)
    return alike if is_explained and not any(map(split_called, classes)) else []


def _inner_splits(source: Source, roots: dict[str, Path]) -> dict[Path, str]:
    """Each photo's split, where the splits lie inside the classes, as in dog/train/ and dog/test/."""
    if UNSPLIT not in roots:
        return {}
    root = roots[UNSPLIT]
    sorted_photos = [photo for photo in source.finder(root).photos if photo.parent != root]
    splits = {photo: split_called(photo.parts[len(root.parts) + 1]) for photo in sorted_photos}
    return splits if all(splits.values()) and len({*splits.values()}) > 1 else {}
