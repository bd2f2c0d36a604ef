"""PASCAL VOC: the challenge's own folders, or XML files with any class names wherever the photos lie."""

import collections
import contextlib
import functools
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from oicr_jax.base import limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.example import BY_MODEL, FRACTIONS, Dataset, Example, Objects
from oicr_jax.data.photos import is_hidden, is_photo
from oicr_jax.data.readers.listing import Box
from oicr_jax.data.readers.names import SPLITS, Classes
from oicr_jax.data.readers.source import Source, parse_xml

CLASSES = (
    *("aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow", "diningtable"),
    *("dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa", "train", "tvmonitor"),
)
_MARK = r"<(\w+:)?annotation[\s>/]"
_CLASS_MARK = re.compile(r"\s(-1|0|1)$")


class _Annotation(NamedTuple):
    release: str  # its <folder>: VOC2007 or VOC2012 in the challenge's files
    filename: str
    path: str
    height: int
    width: int
    names: list[str]
    boxes: list[list[float]]
    difficult: list[bool]
    unchecked: str
    is_label_studios: bool


class VocFolder:
    format = "VOC XML"

    def __init__(self, source: Source, paths: list[Path]) -> None:
        self.source = source
        folders = {path.parent for path in paths if path.is_file()}
        common = Path(os.path.commonpath(folders)) if folders else source.folder
        self.root = common.parent if common.name == "Annotations" and common != source.folder else source.folder
        self.annotations = self.root / "Annotations" if (self.root / "Annotations").is_dir() else common
        is_apart = (self.root / "JPEGImages").is_dir()
        self.photos = self.root / "JPEGImages" if is_apart else source.root
        depth = len(self.annotations.parts)
        paths = [
            p for p in (paths if folders else source.having((".xml",))) if p.parts[:depth] == self.annotations.parts
        ]
        self.xml_files = {path.relative_to(self.annotations).as_posix()[: -len(".xml")]: path for path in paths}
        self._annotation = functools.cache(lambda id_: _read_annotation(source, self.xml_files[id_]))

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        if source.is_file:
            return source.having((".xml",), _MARK)
        usual = source.path / "Annotations"
        has_lists = (source.path / "ImageSets").is_dir()
        in_usual = (p for p in usual.glob("*.xml") if not is_hidden(p.name) and "<annotations" not in source.head(p))
        if (has_lists and usual.is_dir()) or any(in_usual):
            return [usual]
        marked = {*source.having((".xml",), _MARK)}
        # A file beside those that is named after a photo is damaged, and is to be reported.
        folders = {path.parent for path in marked}
        beside = [path for path in source.having((".xml",)) if path.parent in folders]
        found = [path for path in beside if path in marked or source.finder(source.root).has_name(path.stem)]
        return found or [usual] * has_lists

    def splits(self) -> list[str]:
        return sorted(self._places)

    def read(self, split: str) -> Dataset:
        places = self._places[split]()
        xml_files = self.xml_files
        annotated = any(id_ in xml_files for id_ in places)
        if annotated and (missing := next((id_ for id_ in places if id_ not in xml_files), None)):
            raise InputError(
                f'{places[missing]}: no annotation "{missing}.xml" in {self.annotations}/. Add it, or drop the line.'
            )
        annotations = {id_: self._annotation(id_) for id_ in places if annotated}

        name = Path(os.path.normpath(self.root.absolute())).name
        stated = [name, self.root.resolve().name, *(a.release for a in annotations.values())][:3]
        release = next((text for text in stated if re.fullmatch(r"VOC20\d\d", text)), None)
        names = [name for annotation in annotations.values() for name in annotation.names]
        is_challenge = release is not None and {fold(name) for name in names} <= set(CLASSES)
        classes = Classes(CLASSES if is_challenge else names, self.annotations)

        examples = []
        for id_, place in places.items():
            annotation = annotations.get(id_)
            photo = self._photo(id_, annotation, place) if self.source.need_photos else self.photos / f"{id_}.jpg"
            if annotation is None:
                examples.append(Example(id_, photo))
                continue
            objects = Objects.of(annotation.boxes, [*map(classes.index, annotation.names)], annotation.difficult)
            size = annotation.height, annotation.width
            examples.append(Example(id_, photo, objects.tags, objects, *size, unchecked=annotation.unchecked))
        name = release if release and is_challenge else name
        if not names and (listed := self._tags_in_lists(split)):
            classes = Classes((tag for tags in listed.values() for tag in tags), self.root)
            annotated = True
            examples = [Example(e.id, e.photo, classes.tags(listed.get(e.id, ()))) for e in examples]
        metric: Any = "voc07" if name == "VOC2007" else "voc"
        skipped = self._left_out(examples) if self.source.need_photos else {}
        is_upright = any(annotation.is_label_studios for annotation in annotations.values())
        return Dataset(
            name,
            split,
            classes.names,
            examples,
            metric,
            annotated,
            skipped=skipped,
            format=self.format,
            has_upright_boxes=is_upright,
        )

    @functools.cached_property
    def _places(self) -> dict[str, Callable[[], dict[str, str]]]:
        """For each split, a function that gives its ids and where each is listed."""
        paths = sorted(path for path in self.root.glob("ImageSets/Main/*.[tT][xX][tT]") if not is_hidden(path.name))
        names = {path.stem for path in paths}
        lists = collections.defaultdict(list)
        for path in paths:
            if (ending := path.stem.rpartition("_")[2]) in names - {path.stem} or not self.source.head(path).strip():
                continue
            if self._is_for_one_class(path):  # VoTT writes no others
                lists[ending if ending in SPLITS else "all"].append(path)
            else:
                lists[path.stem].append(path)
        if lists:
            return {split: functools.partial(self._listed, paths) for split, paths in lists.items()}
        splits = self.source.splits_by_folder([*self.xml_files.values()])
        places: dict[str, dict[str, str]] = collections.defaultdict(dict)
        for id_, path in self.xml_files.items():
            places[splits[path]][id_] = str(path)
        return {split: ids.copy for split, ids in places.items()} or {"all": dict}

    def _tags_in_lists(self, split: str) -> dict[str, list[str]]:
        """CVAT exports tags with no box as a list for each class, of lines such as "id 1" and "id -1"."""
        tags = collections.defaultdict(list)
        for path in sorted(self.root.glob("ImageSets/Main/[!.]*_*.txt")):
            if path.stem.endswith(f"_{split}"):
                for line in map(str.strip, self.source.text(path).splitlines()):
                    if line.split()[1:][-1:] == ["1"]:
                        tags[line[:-1].rstrip()].append(path.stem.removesuffix(f"_{split}"))
        return tags

    def _is_for_one_class(self, path: Path) -> bool:
        line = self.source.head(path).strip().partition("\n")[0].strip()
        return bool(_CLASS_MARK.search(line)) and line not in self.xml_files

    def _listed(self, paths: list[Path]) -> dict[str, str]:
        places = {}
        for path in paths:
            is_for_one_class = self._is_for_one_class(path)
            for number, line in enumerate(self.source.text(path).splitlines(), 1):
                id_ = _CLASS_MARK.sub("", line.strip()).rstrip() if is_for_one_class else line.strip()
                if id_ not in self.xml_files and is_photo(Path(id_)):
                    id_ = id_.rpartition(".")[0]
                places[id_] = f"{path}, line {number}"
        return {id_: place for id_, place in places.items() if id_}

    def _photo(self, id_: str, annotation: _Annotation | None, place: str) -> Path:
        if annotation is None:
            return self.source.finder(self.photos).find(id_, place)
        xml_file = self.xml_files[id_]
        if self.photos != self.source.root:
            return self.source.finder(self.photos).find_for(xml_file, annotation.filename, place, self.annotations)
        return self.source.photo_for(xml_file, annotation.filename, place, annotation.path)

    def _left_out(self, examples: list[Example]) -> dict[str, str]:
        """The photos of no split. It also refuses two annotations of one photo."""
        used: dict[object, str] = {}
        for example in examples:
            if used.setdefault(example.photo, example.id) != example.id:
                raise InputError(
                    f'{self.annotations}: "{used[example.photo]}" and "{example.id}" both lead to {example.photo}. '
                    "Add the photo that is missing, or remove one annotation."
                )
        elsewhere: set[str] = set()
        for places in self._places.values():
            with contextlib.suppress(InputError):  # reading that split reports it
                elsewhere |= places().keys() - {*used.values()}
        unlisted = self.xml_files.keys() - {*used.values()}

        in_other_splits = self._photos_called(elsewhere)
        in_no_split = self._photos_called(unlisted - elsewhere)
        return {
            str(photo): "in no split's list" if photo in in_no_split else "has no XML file"
            for photo in self.source.finder(self.photos).photos
            if photo not in used and photo not in in_other_splits
        }

    def _photos_called(self, ids: set[str]) -> set[Path]:
        """By the ids alone, with their folders where those fit, as no annotation need be read for that."""
        finder = self.source.finder(self.photos)
        return {photo for id_ in ids for photo in finder.candidates(id_) or finder.candidates(id_.rpartition("/")[2])}


def _read_annotation(source: Source, path: Path) -> _Annotation:
    with reading(path, "a VOC annotation", "Correct the file, or export it again."):
        root = parse_xml(source.text(path, limits.ANNOTATION_BYTES))
        if root.tag != "annotation":
            raise ValueError(f"its root is <{root.tag}>, not <annotation>")
        objects = root.findall("object")  # a <part> has a name and a box too, one level down
        names = [tidy(element.findtext("name") or "") for element in objects]
        if "" in names:
            raise ValueError(f"object {names.index('') + 1} has no <name>")

        height, width = (int(_number(root, f"size/{side}", default=0)) for side in ("height", "width"))
        if _has_fractions(objects):
            height, width = FRACTIONS
            boxes = [Box.turned("", _corners(element)).corners for element in objects]
        else:
            boxes = [*map(_box, objects)]

        difficult = [fold(element.findtext("difficult") or "") in ("1", "true") for element in objects]
        unchecked = BY_MODEL if root.findtext(".//labelled_by") == "model" else ""
        release, filename, stated_path = (tidy(root.findtext(tag) or "") for tag in ("folder", "filename", "path"))
        is_label_studios = root.findtext("owner/name") == "Label Studio"
        return _Annotation(
            release, filename, stated_path, height, width, names, boxes, difficult, unchecked, is_label_studios
        )


def _corners(element: Element) -> list[float]:
    x1, y1, x2, y2 = (_number(element, f"bndbox/{corner}") for corner in ("xmin", "ymin", "xmax", "ymax"))
    if x2 < x1 or y2 < y1:
        raise ValueError("a box ends before it starts")
    return [x1, y1, x2, y2]


def _has_fractions(objects: list[Element]) -> bool:
    numbers = [n for element in objects if element.find("bndbox") is not None for n in _corners(element)]
    return any(0 < number < 1 for number in numbers) and max(numbers) <= 1


def _box(element: Element) -> list[float]:
    """From VOC's corners, which CVAT may turn, from roLabelImg's turned box, or from an outline."""
    if element.find("robndbox") is not None:
        x, y, width, height, radians = (_number(element, f"robndbox/{tag}") for tag in ("cx", "cy", "w", "h", "angle"))
        edges = (x - width / 2, y - height / 2, x + width / 2, y + height / 2)
        return Box.turned("", edges, math.degrees(radians)).corners
    if element.find("bndbox") is None and (points := element.findall("polygon/pt")):
        return Box.around("", [(_number(point, "x"), _number(point, "y")) for point in points]).corners

    x1, y1, x2, y2 = _corners(element)
    rotation = element.find("attributes/attribute[name='rotation']")
    degrees = 0 if rotation is None else _number(rotation, "value", default=0)
    return Box.turned("", (x1 - 1, y1 - 1, x2, y2), degrees).corners


def _number(parent: Element, tag: str, default: float | None = None) -> float:
    text = (parent.findtext(tag) or "").strip()
    if not text and default is not None:
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e7:
        raise ValueError(f'<{tag}> holds "{text}", which is not a number of pixels')
    return value
