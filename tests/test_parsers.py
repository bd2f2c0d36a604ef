"""Whatever is in a file, a parser gives a result or our own error. FUZZ_ROUNDS=20000 makes a long run."""

import functools
import io
import json
import os
import pickle
import random
import re
import struct
import subprocess
import sys
import types
import zipfile
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from PIL import Image

from oicr_jax import InputError
from oicr_jax.data import photos
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.proposals.files import import_proposals, mat_bytes
from oicr_jax.data.readers import open_data
from oicr_jax.evaluation.result_files import read_results
from oicr_jax.models.backbones.vgg.weights import read_arrays
from tests.data.layouts import LAYOUTS, parquet_of, write

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
EXAMPLES = [Example(id_, Path(f"{id_}.jpg"), height=50, width=60) for id_ in "ab"]
DATASET = Dataset("d", "test", ("cat",), EXAMPLES)
BOXES = [np.array([[1, 2, 30, 40], [5, 5, 20, 20]], np.float32)] * 2
TOKENS = [
    b"-1",
    b"nan",
    b"1e999",
    b"null",
    b"[]",
    b"{}",
    b'"',
    b"\n",
    b",",
    b"\x00",
    b"\xff" * 4,
    b"9" * 30,
    b"",
    b"\\ud800",
]


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(6)
        if kind < 2:
            data[at : at + 1] = bytes([rng.choice([rng.randrange(256), rng.randrange(20)])])
        elif kind == 2:
            del data[at : at + rng.choice([1, 8, len(data)])]
        elif kind == 3:
            data[at:at] = data[rng.randrange(len(data) + 1) :][: rng.randrange(40)]
        elif words := [*re.finditer(rb"[\w.]+", data)]:
            data[slice(*rng.choice(words).span())] = rng.choice(TOKENS)
    return bytes(data)


def mutated_inside(content, rng):
    """Changes one member of a zip archive, and keeps its checksum right."""
    source, result = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    victim = rng.choice(source.namelist())
    with zipfile.ZipFile(result, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, mutated(source.read(name), rng) if name == victim else source.read(name))
    return result.getvalue()


def read_data(path):
    reader = open_data(str(path.parent if path.suffix == ".xml" else path))
    return [reader.read(split) for split in reader.splits()]


def write_sample(path):
    """Writes a sound file of the kind that the name says, and gives the function that reads it."""
    stem, suffix = path.stem, path.suffix
    if stem == "weights":
        import torch

        from tests.models.conversions import caffemodel
        from tests.models.test_pretrained import SAVERS

        if suffix == ".caffemodel":
            tiny = types.SimpleNamespace(
                features=[torch.nn.Conv2d(1, 1, 1)] * 5, classifier=[torch.nn.Linear(2, 1)] * 2
            )
            path.write_bytes(caffemodel(tiny, "vgg_m", legacy=False))
        else:
            saver = {".pth": "legacy.pth", ".pt": "zip.pth"}.get(suffix, f"w{suffix}")
            SAVERS[saver](torch.nn.Conv2d(2, 2, 1).state_dict(), path)
        return read_arrays
    if stem in ("proposals", "plain"):
        if suffix == ".pkl":
            path.write_bytes(pickle.dumps({"boxes": BOXES, "ids": ["a", "b"], "scores": [[1, 2]] * 2}, 2))
        else:
            path.write_bytes(mat_bytes(EXAMPLES, BOXES))
            if stem == "plain":
                scipy.io.savemat(path, {k: v for k, v in scipy.io.loadmat(path).items() if k[0] != "_"})
        return functools.partial(import_proposals, dataset=DATASET, examples=EXAMPLES)
    if stem == "photo":
        exif = Image.Exif()
        exif[0x0112] = 6
        Image.radial_gradient("L").resize((20, 16)).convert("RGB").save(path, exif=exif)
        return lambda path: (photos.inspect_photo(path), photos.read_photo(path))
    if suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in (["file", "cat", "dog"], ["a.jpg", 1, 0]):
            book.active.append(row)
        book.save(path)
        return read_data
    box = "<bndbox><xmin>1</xmin><ymin>2</ymin><xmax>9</xmax><ymax>9</ymax></bndbox>"
    coco = {
        "images": [{"id": 1, "file_name": "a.jpg", "width": 9, "height": 9}],
        "annotations": [{"image_id": 1, "category_id": 2, "bbox": [1, 1, 4, 4], "iscrowd": 0}],
        "categories": [{"id": 2, "name": "cat"}],
    }
    texts = {
        ".csv": 'Title\nfile,tags,split\na.jpg,"cat, dog",train\nb.jpg,,test\n',
        ".xml": f"<annotation><size><width>9</width></size><object><name>cat</name>{box}</object></annotation>",
        ".json": json.dumps(coco),
        ".txt": "a 0.5 1 2 30 40\nb 0.25 1.5 2 30 40\n",
    }
    path.write_text(texts[suffix])
    return (lambda path: read_results(path.parent, DATASET)) if suffix == ".txt" else read_data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *("weights.pth", "weights.pt", "weights.npz", "weights.safetensors", "weights.caffemodel", "proposals.mat"),
        *(
            "plain.mat",
            "proposals.pkl",
            "photo.jpg",
            "photo.png",
            "photo.tif",
            "photo.heic",
            "photo.avif",
            "tags.csv",
            "tags.xlsx",
            "a.xml",
            "coco.json",
            "cat.txt",
        ),
    ],
)
def test_mutated_files(name, tmp_path):
    for photo in ("a.jpg", "b.jpg"):
        (tmp_path / photo).touch()
    path, rng, refused = tmp_path / name, random.Random(name), 0
    read = write_sample(path)
    read(path)
    sound = path.read_bytes()
    for _ in range(ROUNDS):
        path.write_bytes((mutated_inside if sound.startswith(b"PK") and rng.random() < 0.7 else mutated)(sound, rng))
        try:
            read(path)
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LAYOUTS)
def test_mutated_datasets(name, tmp_path):
    path, rng = write(tmp_path, LAYOUTS[name]) / next(iter(LAYOUTS[name])), random.Random(name)
    sound = path.read_bytes()
    for _ in range(ROUNDS // 3):
        path.write_bytes(mutated(sound, rng))
        try:
            read_data(tmp_path)
        except InputError as error:
            assert str(tmp_path) in str(error)


def write_bombs(folder):
    """Small files that claim to be huge, and the words that refuse each."""

    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    def claiming_size(size):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("a.npy", b"0")
            archive.filelist[0].file_size = size
        return content.getvalue()

    header = struct.pack(">IIBBBBB", 20_000, 20_000, 8, 2, 0, 0, 0)
    inflating = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    endless = functools.reduce(lambda inner, _: [inner] * 4, range(40), [0])
    classes = "file,tags\n" + "".join(f"a.jpg,tag{i}\n" for i in range(5001))
    within_limit = struct.pack(">IIBBBBB", 20_000, 12_500, 8, 2, 0, 0, 0)
    aliases = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
    bombs = {
        "photo.large.png": (
            b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", within_limit) + chunk(b"IDAT", b""),
            "20000 x 12500 is over the limit of",
        ),
        "data.yaml": (f"{aliases}train: images\nnames: *a60".encode(), "a class has no name"),
        "long.yaml": (b"#" * 2**21, "limit of 1 MiB"),
        "cvat.xml": (b"<annotations>" + b"<a>" * 10**5 + b"</a>" * 10**5 + b"</annotations>", "limit of 64"),
        "tags.jsonl": (b"[" * 10**6, "nested too deeply"),
        "tags.parquet": (parquet_of([{"file": "a" * 2**20}] * 300), "limit of 256 MiB"),
        "photo.png": (
            b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", b""),
            "limit of 250,000,000 pixels",
        ),
        "weights.npz": (claiming_size(2**40), "limit of 8,192 MiB"),
        "weights.pth": (b"\x80\x02Nr\xff\xff\xff\x7f.", "memo index"),
        "tags.xlsx": (claiming_size(2**30), "limit of 256 MiB"),
        "tags.csv": (classes.encode(), "limit of 5,000"),
        "coco.json": (b"[" * 10**6, "nested too deeply"),
        "a.xml": (b"<annotation>" + b"<a>" * 10**5 + b"</a>" * 10**5 + b"</annotation>", "limit of 64"),
        "proposals.mat": (b" " * 124 + b"\x00\x01IM" + struct.pack("<II", 15, len(inflating)) + inflating, "damaged"),
        "proposals.pkl": (pickle.dumps({"boxes": [endless] * 2}), "not a table of four columns"),
        "proposals.many.pkl": (pickle.dumps({"boxes": [np.ones((100_001, 4), np.uint8)] * 2}), "limit of 100,000"),
        "proposals.deep.pkl": (b"\x80\x02})" + b"\x85" * 10**6 + b"Ns.", "nested too deeply"),
    }
    (folder / "a.jpg").touch()
    for name, (content, _) in bombs.items():
        (folder / name).write_bytes(content)
    return {name: words for name, (_, words) in bombs.items()}


def refuse_bombs(folder):
    import resource

    expected = write_bombs(Path(folder))
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    readers = {
        "photo": photos.read_photo,
        "weights": read_arrays,
        "proposals": lambda p: import_proposals(p, DATASET, EXAMPLES),
    }
    for name, words in expected.items():
        with pytest.raises(InputError, match=words):
            readers.get(name.partition(".")[0], read_data)(Path(folder, name))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path):
    program = f"from tests.test_parsers import refuse_bombs; refuse_bombs({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120, cwd=Path(__file__).parents[1])
