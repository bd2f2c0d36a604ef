"""Files that are not read: what each is called, and what to do instead."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from oicr_jax.data.photos import SUFFIXES

VIDEO_SUFFIXES = (".mp4", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".m4v", ".wmv", ".asf", ".mts")
WRITE_A_TABLE = 'a CSV file with the header "file,tags" and a row for each photo'

_CONVERT = f"Convert it to COCO JSON, or to {WRITE_A_TABLE}, and pass that to --data."
_EXPORT = f"Export the labels as COCO JSON, or write {WRITE_A_TABLE}, and pass that to --data."
_TABLE = f"Write its labels into {WRITE_A_TABLE}, and pass that to --data."
_GUESSES = f"Write the species that you have confirmed into {WRITE_A_TABLE}, and pass that to --data."
_JSON = (".json", ".jsonl", ".ndjson", ".manifest")
_NUMBER = r"[ \t]+-?[\d.]+"


class Kind(NamedTuple):
    name: str
    way_out: str
    suffixes: tuple[str, ...]
    mark: str = ""  # a pattern near the start of the file

    @property
    def may_hold_labels(self) -> bool:
        return self.suffixes != VIDEO_SUFFIXES

    def refusal(self, path: Path) -> str:
        return f"{path}: is {self.name}, which is not read. {self.way_out}"


# These hold labels, so no reader may take them for its own, and the folders beside them may not be classes.
_LABELS = [
    Kind(
        "a file of MegaDetector's results, with a model's guesses",
        _GUESSES,
        _JSON,
        r'"detection_categories"\s*:|"images"\s*:\s*\[\s*{(?=[^\]]*"file"\s*:)[^\]]*"(detections|max_detection_conf)"',
    ),
    Kind("a file of SpeciesNet's guesses", _GUESSES, _JSON, r'\A\s*{\s*"predictions"\s*:\s*\[\s*{[^\]]*"filepath"'),
    Kind(
        "the detections.json of `oicr predict`",
        "Run `oicr predict` with --format coco, and pass the folder coco/ that it writes to --data.",
        _JSON,
        r'(?s)\A\s*{\s*"format_version".*"classes"\s*:.*"images"\s*:',
    ),
    Kind(
        "a list of COCO results, with a model's detections",
        "Pass the dataset's own annotations to --data.",
        _JSON,
        r'\A\s*\[\s*{(?=[^{}]*"image_id"\s*:\s*\d)(?=[^{}]*"category_id")(?![^{}]*"file)[^{}]*"score"',
    ),
    Kind("a manifest of Amazon's Ground Truth or Rekognition", _TABLE, _JSON, r'"source-ref"\s*:'),
    Kind(
        "Datumaro's JSON",
        f'In CVAT, export the task as "CVAT for images", which keeps tags too. Or write {WRITE_A_TABLE}.',
        _JSON,
        r'"dm_format_version"|"categories"\s*:\s*{\s*"(label|points|mask)"\s*:\s*{',
    ),
    Kind(
        "a file of the VGG Image Annotator (VIA)",
        _EXPORT,
        (*_JSON, ".csv"),
        r'"_via_(settings|img_metadata)"|(?i:shape.attributes)|"file_attributes"|"vid_list"|# Exported using VGG',
    ),
    Kind("an import file of Google's Vertex AI", _TABLE, _JSON, r'"imageGcsUri"\s*:'),
    Kind("Supervisely's JSON", _EXPORT, _JSON, r'"classTitle"\s*:'),
    Kind("an export of Labelbox", _CONVERT, _JSON, r'"data_row"\s*:\s*{|"DataRow ID"\s*:'),
    Kind("V7 Darwin's JSON", _EXPORT, _JSON, r'"schema_ref"\s*:\s*"[^"]*darwin'),
    Kind("SuperAnnotate's JSON", _EXPORT, _JSON, r'(?s)\A\s*{\s*"metadata"\s*:\s*{.*"instances"\s*:\s*\['),
    Kind("FiftyOne's own JSON", _EXPORT, _JSON, r'(?s)"_cls"\s*:|\A\s*{\s*"classes"\s*:.*"labels"\s*:\s*{'),
    Kind("an export of Zooniverse's classifications", _TABLE, (".csv",), r'\A"?classification_id"?,"?user_name'),
    Kind("dlib's XML", _CONVERT, (".xml",), r"(?s)<dataset>.*<images>"),
    Kind("a label file in KITTI's format", _CONVERT, (".txt",), rf"\A[A-Za-z][\w-]*({_NUMBER}){{14}}"),
    Kind("a label file in DOTA's format", _CONVERT, (".txt",), rf"\Aimagesource:|\A[\d.]+({_NUMBER}){{7}} +[A-Za-z]"),
]
# These are told by their suffix, and are named only where nothing else can be read.
_CONTAINERS = [
    Kind(
        "an archive", "Unpack it, and pass the folder to --data.", (".zip", ".tar", ".gz", ".tgz", ".xz", ".7z", ".rar")
    ),
    Kind("Timelapse's database", "Export the data from Timelapse as CSV, and pass that to --data.", (".ddb", ".tdb")),
    Kind(
        "Lightroom's catalogue",
        "Have Lightroom save the metadata to the files, and pass the photos' folder to --data.",
        (".lrcat",),
    ),
    Kind(
        "a spreadsheet of another kind",
        "Save it as XLSX or CSV, and pass that to --data.",
        (".ods", ".numbers", ".xlsb"),
    ),
    Kind("a TFRecord file", _EXPORT, (".tfrecord", ".tfrecords", ".record")),
    Kind("a database", _TABLE, (".db", ".sqlite", ".sqlite3", ".mdb", ".accdb")),
    Kind("an Arrow file", "Save it as Parquet, and pass that to --data.", (".arrow", ".feather")),
    Kind("a file of a program's arrays", _TABLE, (".mat", ".h5", ".hdf5", ".npy", ".npz", ".pkl", ".rds", ".rdata")),
    Kind("a video", f"Save its frames as photos, and write {WRITE_A_TABLE}.", VIDEO_SUFFIXES),
]
_PHOTO = Kind("a single photo", "Pass the file of its labels, or the folder of all the photos, to --data.", SUFFIXES)


def labels_kind(path: Path, head: Callable[[Path], str]) -> Kind | None:
    """The kind of a label file that is not read. `head` gives the start of a file."""
    suffix = path.suffix.lower()
    return next((kind for kind in _LABELS if suffix in kind.suffixes and re.search(kind.mark, head(path))), None)


def container_kind(path: Path, is_named: bool) -> Kind | None:
    """A photo counts only if the user has named it."""
    kinds = [*_CONTAINERS, _PHOTO] if is_named else _CONTAINERS
    return next((kind for kind in kinds if path.suffix.lower() in kind.suffixes), None)
