"""COCO JSON: one file, or one for each split as COCO itself and Roboflow have them."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base.errors import InputError, reading
from oicr_jax.base.text import fold, tidy
from oicr_jax.data.example import BY_MODEL, FRACTIONS, Dataset, Example, Objects
from oicr_jax.data.readers.box_dialects import SIDES, Dialect, dialect_of, room_for
from oicr_jax.data.readers.finder import PhotoFinder
from oicr_jax.data.readers.foreign import WRITE_A_TABLE
from oicr_jax.data.readers.listing import Box
from oicr_jax.data.readers.names import check_class_count, split_in
from oicr_jax.data.readers.source import Source

Json = dict[str, Any]

# Other files have "licenses" too, such as a data package's description, but only COCO numbers them.
_LISTS = r'"(images|annotations|categories)"\s*:\s*\[|"licenses"\s*:\s*\[\s*{[^}]*"id"'
_MARK = rf'(?s)\A\s*{{(?!\s*"format_version").*?({_LISTS})'


class CocoFiles:
    format = "COCO JSON"

    def __init__(self, source: Source, paths: list[Path]) -> None:
        self.source = source
        if challenge := _challenge_files(source):
            self.files = {path.stem.removeprefix("instances_"): path for path in challenge}
        else:
            splits = source.splits_of(paths)
            source.one_for_each(paths, splits.get)
            self.files = {split: path for path, split in splits.items()}

    @staticmethod
    def recognises(source: Source) -> list[Path]:
        return [source.path / "annotations"] if _challenge_files(source) else source.having((".json",), _MARK)

    def splits(self) -> list[str]:
        return list(self.files)

    def read(self, split: str) -> Dataset:
        path = self.files[split]
        content = self.source.json(path)
        notes: list[str] = []
        with reading(path, "COCO annotations", "Correct the file, or export it again."):
            _check_is_detection(path, content)
            names = _category_names(path, content)
            finder = self._finder(path, [*map(_file_name, content["images"])])
            examples = self._examples(path, content, [*names], finder, notes)

        # Where the splits share a folder, the photos of one are not left out by the other.
        others = [self._finder(other) for other in self.files.values() if other != path]
        own = self._finder(path)
        unlisted = {*own.photos} - {e.photo for e in examples} if own and own not in others else set()
        return Dataset(
            name=self.source.folder.resolve().name if path.stem.startswith("_annotations") else path.stem,
            split=split,
            classes=tuple(names.values()),
            examples=examples,
            metric="coco",
            annotated=bool(content.get("annotations")),
            category_ids=tuple(names),
            skipped=dict.fromkeys(map(str, sorted(unlisted)), f"not in {path.name}"),
            format=self.format,
            notes=tuple(notes),
            has_upright_boxes="Label Studio" in str(content.get("info")),
        )

    def _examples(
        self, path: Path, content: Json, category_ids: list[int], finder: PhotoFinder | None, notes: list[str]
    ) -> list[Example]:
        labels = {id_: label for label, id_ in enumerate(category_ids)}
        images = {_id(image["id"]): image for image in content["images"]}
        if len(images) < len(content["images"]):
            raise ValueError("two images share an id")

        annotations = content.get("annotations", [])
        by_image = collections.defaultdict(list)
        for number, annotation in enumerate(annotations, 1):
            if _id(annotation["image_id"]) not in images or int(annotation["category_id"]) not in labels:
                raise ValueError(f"annotation {number} names an image or a category that is not listed")
            by_image[_id(annotation["image_id"])].append(annotation)

        if _unmark_masks(annotations):
            notes.append('"iscrowd" marks painted masks here, so each is taken for one object')

        own_split = split_in(path.with_suffix("").parts[-2:][::-1])
        photos = {
            id_: finder.find(_file_name(image), f"{path}, image {id_}", own_split)
            if finder
            else Path(_file_name(image))
            for id_, image in images.items()
        }
        dialect = self._dialect(annotations, images, photos)
        if dialect != Dialect(SIDES, are_fractions=False):
            notes.append(f"the numbers show that the boxes are {dialect}")

        has_boxes = any(_bbox(annotation) or _outline(annotation) for annotation in annotations)
        examples = []
        for id_, image in images.items():
            tags = {labels[int(a["category_id"])] for a in by_image[id_] if not _is_crowd(a)}
            size = _size(image)
            if dialect.are_fractions and min(size) <= 0:
                size = FRACTIONS
            objects = _objects(by_image[id_], labels, dialect, size) if has_boxes else None
            unchecked = BY_MODEL if image.get("labelled_by") == "model" else ""
            examples.append(Example(id_, photos[id_], tuple(sorted(tags)), objects, *size, unchecked=unchecked))
        return examples

    def _dialect(self, annotations: list[Json], images: dict[str, Json], photos: dict[str, Path]) -> Dialect:
        boxed = [annotation for annotation in annotations if _bbox(annotation)]
        numbers = np.array([*map(_bbox, boxed)], float).reshape(len(boxed), 4)

        def size_of(index: int) -> tuple[int, int]:
            id_ = _id(boxed[index]["image_id"])
            return room_for(photos[id_], _size(images[id_]), numbers[index])

        return dialect_of(numbers, size_of)

    def _finder(self, path: Path, names: Sequence[str] = ()) -> PhotoFinder | None:
        """Searches images/ if the photos' `names` are paths from there, else the split's own folder, else all."""
        if not self.source.need_photos:
            return None
        finder = self.source.finder_for(path)
        if names and (images := path.with_name("images")).is_dir():
            inner = self.source.finder(images)
            others = {*names} - {*map(inner.id, inner.photos)}
            if others != {*names} and not any(map(finder.candidates, others)):
                return inner

        split = path.stem.removeprefix("instances_")
        own = (finder.folder / split, finder.folder / "images" / split) if path.parent != finder.folder else ()
        return next((self.source.finder(folder) for folder in own if folder.is_dir()), finder)


def _challenge_files(source: Source) -> list[Path]:
    return sorted(source.path.glob("annotations/instances_*.json"))


def _check_is_detection(path: Path, content: Json) -> None:
    """Many files have a list of "images" without being COCO's."""
    first: Json = next(iter(content.get("annotations") or ()), {})
    if "caption" in first:
        kind = "a file of COCO's captions"
    elif "segments_info" in first:
        kind = "a file of COCO's panoptic segments"
    elif missing := [key for key in ("images", "categories") if key not in content]:
        kind = f'JSON in an unknown layout (COCO\'s would have "{missing[0]}")'
    else:
        return
    raise InputError(f"{path}: is {kind}. Pass --data the COCO JSON of the objects, or {WRITE_A_TABLE}.")


def _category_names(path: Path, content: Json) -> dict[int, str]:
    """In the order of their ids."""
    categories = _without_parent(content["categories"], content.get("annotations", []))
    names = {int(category["id"]): tidy(category["name"] or "") for category in categories}
    check_class_count(len(names), path)
    if len({fold(name) for name in names.values() if name}) < len(categories):
        raise ValueError("each category needs a name and an id of its own")
    return dict(sorted(names.items()))


def _without_parent(categories: list[Json], annotations: list[Json]) -> list[Json]:
    """Roboflow lists the project as a category, above the others and with no objects."""
    used = {int(annotation["category_id"]) for annotation in annotations}
    parents = {category.get("supercategory") for category in categories}
    return [
        c for c in categories if int(c["id"]) in used or c.get("supercategory") != "none" or c["name"] not in parents
    ]


def _id(value: object) -> str:
    return str(int(value) if isinstance(value, float) else value)


def _file_name(image: Json) -> str:
    return image.get("file_name") or image.get("coco_url") or image["file_name"]


def _size(image: Json) -> tuple[int, int]:
    return int(image.get("height") or 0), int(image.get("width") or 0)


def _is_crowd(annotation: Json) -> bool:
    return bool(int(annotation.get("iscrowd") or 0))


def _unmark_masks(annotations: list[Json]) -> bool:
    """Clears "iscrowd" where a tool has set it only because the outline is a mask, and says whether it did.

    CVAT does so, and adds "attributes". Otherwise it shows in a class whose several objects are all crowds.
    """
    crowds = [annotation for annotation in annotations if _is_crowd(annotation)]
    counts = collections.Counter(annotation["category_id"] for annotation in crowds)
    has_singles = {annotation["category_id"] for annotation in annotations if not _is_crowd(annotation)}

    def is_one_object(crowd: Json) -> bool:
        is_always_crowd = crowd["category_id"] not in has_singles and counts[crowd["category_id"]] > 1
        is_mask = isinstance(crowd.get("segmentation"), dict)
        return not has_singles or (is_mask and ("attributes" in crowd or is_always_crowd))

    masks = [*filter(is_one_object, crowds)]
    for mask in masks:
        mask["iscrowd"] = 0
    return bool(masks)


def _bbox(annotation: Json) -> list[float]:
    """Tools disagree on what a fifth number turns a box about, so then its outline must tell."""
    numbers = annotation.get("bbox") or annotation.get("bbox_relative") or []
    if not (len(numbers) == 4 and any(numbers)) and _outline(annotation):
        return []
    if len(numbers) in (0, 4):
        return numbers
    raise ValueError(f"image {annotation['image_id']} has a bbox of {len(numbers)} numbers, not {SIDES}")


def _outline(annotation: Json) -> list[tuple[float, float]]:
    polygons = annotation.get("segmentation")
    if not isinstance(polygons, list):
        return []
    numbers = [number for polygon in polygons for number in (polygon if isinstance(polygon, list) else [polygon])]
    return [*zip(numbers[::2], numbers[1::2], strict=False)]


def _objects(annotations: list[Json], labels: dict[int, int], dialect: Dialect, size: tuple[int, int]) -> Objects:
    boxed = [annotation for annotation in annotations if _bbox(annotation) or _outline(annotation)]
    boxes = [_box(annotation, dialect, size).corners for annotation in boxed]
    return Objects.of(boxes, [labels[int(a["category_id"])] for a in boxed], [*map(_is_crowd, boxed)])


def _box(annotation: Json, dialect: Dialect, size: tuple[int, int]) -> Box:
    name = str(annotation["category_id"])
    if not (numbers := _bbox(annotation)):
        return Box.around(name, _outline(annotation))

    left, top, right, bottom = dialect.edges([*map(float, numbers)])
    if (right < left or bottom < top) and max(right, bottom) > 0:
        raise ValueError(f"image {annotation['image_id']} has a bbox that is not {SIDES}")

    attributes = annotation.get("attributes")
    degrees = float(attributes.get("rotation") or 0) if isinstance(attributes, dict) else 0  # as CVAT writes it
    height, width = size if dialect.are_fractions else (1, 1)
    return Box.turned(name, (left * width, top * height, right * width, bottom * height), degrees)
