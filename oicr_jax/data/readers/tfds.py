"""VOC as prepared by tensorflow-datasets: `tfds:voc/2007`, or `tfds:voc/2007@DATA_DIR`."""

import os
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oicr_jax.base import files
from oicr_jax.base.cache_folders import cache_folder
from oicr_jax.base.errors import InputError, reading
from oicr_jax.data.example import Dataset, Example, Objects, PhotoFile
from oicr_jax.data.photos import inspect_photo

_PARTS = {"trainval": ("train", "validation"), "val": ("validation",), "train": ("train",), "test": ("test",)}
_RECORDS_LOCK = threading.Lock()


@dataclass(frozen=True)
class _Record:
    source: Sequence[dict[str, Any]]
    index: int
    name: str

    def read_bytes(self) -> bytes:
        with _RECORDS_LOCK:
            return bytes(self.source[self.index]["image"])

    def __str__(self) -> str:
        return self.name


class TfdsVoc:
    def __init__(self, spec: str, year: int | None = None) -> None:
        if not (match := re.fullmatch(r"tfds:voc(?:/(2007|2012))?(?:@(.+))?", spec)):
            raise InputError(f"{spec}: not a dataset that can be read. Use tfds:voc/2007 or tfds:voc/2012.")
        self.year = year or int(match[1] or 2007)
        data_dir = Path(match[2] or os.environ.get("TFDS_DATA_DIR", "~/tensorflow_datasets")).expanduser()
        versions = sorted(data_dir.glob(f"voc/{self.year}/*.*.*/dataset_info.json"))
        self.way_out = (
            f"Prepare it with `tfds build voc/{self.year} --file_format=array_record --data_dir={data_dir}`, "
            "which needs TensorFlow, or set TFDS_DATA_DIR to where it is."
        )
        if not versions:
            raise InputError(f"{data_dir}: holds no prepared voc/{self.year}. {self.way_out}")
        try:
            import tensorflow_datasets
        except ImportError:
            raise InputError(f'{spec} needs tensorflow-datasets. Run `pip install ".[tfds]"`.') from None
        self.tfds, self.folder = tensorflow_datasets, versions[-1].parent
        with reading(self.folder, "a TFDS dataset", self.way_out):
            self.builder = self.tfds.builder_from_directory(self.folder)

    def splits(self) -> list[str]:
        return [name for name, parts in _PARTS.items() if set(parts) <= set(self.builder.info.splits)]

    def read(self, split: str) -> Dataset:
        with reading(self.folder, "a TFDS dataset", self.way_out):
            examples = [example for part in _PARTS[split] for example in self._examples(part)]
        examples.sort(key=lambda example: example.id)  # the devkit's order, which proposal files follow
        annotated = any(example.objects and len(example.objects.labels) for example in examples)
        if not annotated:
            examples = [Example(e.id, e.photo, height=e.height, width=e.width) for e in examples]
        classes = tuple(self.builder.info.features["labels"].names)
        metric: Any = "voc07" if self.year == 2007 else "voc"
        return Dataset(f"VOC{self.year}", split, classes, examples, metric, annotated, format="TFDS")

    def _examples(self, part: str) -> list[Example]:
        encoded = {"image": self.tfds.decode.SkipDecoding()}
        if self.builder.info.file_format == self.tfds.core.FileFormat.ARRAY_RECORD:
            source = self.builder.as_data_source(part, decoders=encoded)
            records = ((source[i], i) for i in range(len(source)))
            return [_example(r, _Record(source, i, f"{self.folder}: {_id(r)}")) for r, i in records]

        # TFRecord files need TensorFlow and have no random access, so their photos are copied to the cache.
        import tensorflow

        tensorflow.config.set_visible_devices([], "GPU")
        examples = []
        for record in self.builder.as_dataset(part, decoders=encoded).as_numpy_iterator():
            path = cache_folder("tfds", str(self.year), f"{files.safe_name(_id(record))}.jpg")
            if not path.is_file() or path.read_bytes() != record["image"]:
                files.write_atomically(path, record["image"])
            examples.append(_example(record, path))
        return examples


def _id(record: dict[str, Any]) -> str:
    return Path(os.fsdecode(record["image/filename"])).stem


def _example(record: dict[str, Any], photo: PhotoFile) -> Example:
    height, width, *_ = inspect_photo(photo)
    fractions = np.array(record["objects"]["bbox"], float).reshape(-1, 4)[:, [1, 0, 3, 2]]
    boxes = np.round(fractions * [width, height, width, height], 3) - 1  # rounding undoes float32's error
    objects = Objects.of(boxes.tolist(), record["objects"]["label"], record["objects"]["is_difficult"])
    return Example(_id(record), photo, objects.tags, objects, height, width)
