"""JSON, JSONL and Parquet tables, read into the rows of text that a CSV file of them would have."""

import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from oicr_jax.base import files, limits
from oicr_jax.base.cache_folders import cache_folder
from oicr_jax.base.errors import InputError, reading
from oicr_jax.data.photos import is_photo
from oicr_jax.data.readers.foreign import WRITE_A_TABLE
from oicr_jax.data.readers.source import Source
from oicr_jax.data.readers.tables.sheets import MOST_CELLS, Row, cell_text, row_of

SUFFIXES = (".json", ".jsonl", ".ndjson", ".parquet")
_ROWS_AT_A_TIME = 16
_READ_BUFFER_BYTES = 1 << 20
_MOST_PHOTO_GROWTH = 4  # photos are compressed already, so they unpack to about the size of their file


def read_records(source: Source, path: Path) -> list[Row]:
    """The header, then a row for each record."""
    with reading(path, "a table", "Check that the file is whole, or export it again."):
        if path.suffix.lower() == ".parquet":
            return _rows(enumerate(_parquet(path), 1))
        text = source.decode(path, files.read_limited(path, limits.TABLE_BYTES))
        if path.suffix.lower() != ".json":
            return _rows(
                (i, _json(line.rstrip(), i))
                for i, line in enumerate(io.StringIO(text, newline=None), 1)
                if line.strip(" \t\n\x1a")
            )
        if isinstance(records := _json(text, 1), dict):
            if (
                records
                and all(isinstance(value, dict | list) for value in records.values())
                and not _has_names(records)
            ):
                raise InputError(
                    f"{path}: is JSON in an unknown layout. Convert it to COCO JSON, or to {WRITE_A_TABLE}."
                )
            records = [{"file": name, "tags": tags} for name, tags in records.items()]
        return _rows(enumerate(records, 1))


def unpacked_folder(path: Path) -> Path:
    """Where the photos go that a Parquet file holds itself, as the Hugging Face Hub's do."""
    return cache_folder("tables", files.file_sha256(path)[:16])


def _has_names(mapping: dict[str, Any]) -> bool:
    """Whether it could give each photo its tags: its keys are photos, or its values are lists of names."""
    are_lists = all(isinstance(tags, list) and not any(isinstance(t, dict) for t in tags) for tags in mapping.values())
    are_flags = all(isinstance(tags, dict) and all(v in (0, 1) for v in tags.values()) for tags in mapping.values())
    return are_lists or are_flags or any(is_photo(Path(name)) for name in mapping)


def _json(text: str, line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {line + error.lineno - 1} is not JSON") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _rows(numbered: Iterable[tuple[int, Any]]) -> list[Row]:
    records = dict(numbered)
    if not all(isinstance(record, dict) for record in records.values()):
        raise ValueError("it is not a list of records with named fields")
    titles = [*{title: None for record in records.values() for title in record}]
    if len(titles) * len(records) > MOST_CELLS:
        raise ValueError(f"it has more than the limit of {MOST_CELLS:,} cells")
    rows = row_of(0, titles)
    for line, record in records.items():
        rows += row_of(line, [_text(record.get(title)) for title in titles])
    return rows


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else cell_text(value)


def _parquet(path: Path) -> Iterator[dict[str, Any]]:
    """Reads a few rows at a time, and moves their photos to the cache, so that only the labels stay in memory."""
    from pyarrow import parquet

    files.check_file(path, limits.ARRAY_FILE_BYTES)
    folder = unpacked_folder(path)
    most_photo_bytes = max(limits.TABLE_BYTES, _MOST_PHOTO_GROWTH * path.stat().st_size)

    def check_sizes(label_bytes: int, photo_bytes: int) -> None:
        if label_bytes > limits.TABLE_BYTES:
            raise ValueError(f"its labels unpack to more than the limit of {limits.TABLE_BYTES >> 20:,} MiB")
        if photo_bytes > most_photo_bytes:
            raise ValueError(f"its photos unpack to more than the limit of {most_photo_bytes >> 20:,} MiB")

    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False)
        check_sizes(*_stated_sizes(file.metadata))
        description = json.loads((file.schema_arrow.metadata or {}).get(b"huggingface", "{}"))
        features = description.get("info", {}).get("features")

        number = 0
        all_bytes = 0
        photo_bytes = 0
        for batch in file.iter_batches(_ROWS_AT_A_TIME, use_threads=False):
            records = [_with_names(record, features) for record in batch.to_pylist()]
            embedded = [value for record in records for value in record.values() if _is_embedded_photo(value)]

            # A value that is stored once may fill every row, so the stated sizes are not enough.
            all_bytes += batch.nbytes
            photo_bytes += sum(len(photo["bytes"] or b"") for photo in embedded)
            check_sizes(all_bytes - photo_bytes, photo_bytes)

            for record in records:
                yield _with_photo_names(record, folder, number)
                number += 1


def _stated_sizes(metadata: Any) -> tuple[int, int]:
    """What the labels and the photos unpack to, in bytes."""
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    label_bytes = 0
    photo_bytes = 0
    for chunk in (group.column(i) for group in groups for i in range(group.num_columns)):
        size = max(chunk.total_uncompressed_size, 8 * chunk.num_values)
        if chunk.path_in_schema.endswith(".bytes"):
            photo_bytes += size
        else:
            label_bytes += size
    return label_bytes, photo_bytes


def _is_embedded_photo(value: Any) -> bool:
    return isinstance(value, dict) and {*value} == {"bytes", "path"}


def _with_photo_names(record: dict[str, Any], folder: Path, number: int) -> dict[str, Any]:
    """Only the first photo of a row is kept. Another is a mask or the like."""
    titles = [title for title, value in record.items() if _is_embedded_photo(value)]
    if not titles:
        return record
    title = "image" if "image" in titles else titles[0]
    photo = record[title]
    name = _unpack(photo, folder, number) if photo["bytes"] else photo["path"]
    return {title: name} | {key: value for key, value in record.items() if key not in titles}


def _with_names(value: Any, feature: Any) -> Any:
    """Hugging Face stores a class as a number, and the names in the file's description."""
    if isinstance(feature, list):
        feature = feature[0]
    if not isinstance(feature, dict):
        return value
    feature = feature.get("feature", feature)
    if isinstance(value, dict):
        return {key: _with_names(item, feature.get(key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_names(item, feature) for item in value]
    if feature.get("_type") == "ClassLabel" and isinstance(value, int):
        return feature["names"][value] if value >= 0 else None
    return value


def _unpack(photo: dict[str, Any], folder: Path, number: int) -> str:
    suffix = Path(photo["path"]).suffix if is_photo(Path(photo["path"] or "")) else ".jpg"
    path = folder / f"{folder.name}-{number:06d}{suffix}"
    if not path.is_file() or path.read_bytes() != photo["bytes"]:
        files.write_atomically(path, photo["bytes"])
    return path.name
