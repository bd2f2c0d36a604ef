"""A checkpoint: one folder with checkpoint.json, which describes and checksums it, and Orbax's arrays/."""

import dataclasses
import math
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tensorstore
from ml_collections import ConfigDict

from oicr_jax.base import console, files, limits
from oicr_jax.base.cache import digest
from oicr_jax.base.errors import InputError, OutOfMemory, reading
from oicr_jax.config import changed, flatten, from_stored, upgrade
from oicr_jax.config.checks import check_config
from oicr_jax.models.backbones.preprocessing import PREPROCESSING
from oicr_jax.models.weights import Weights

FORMAT_VERSION = 1
_DESCRIPTION = "checkpoint.json"
_WAY_OUT = "Copy it again, or use an earlier step."


class NewerFormat(InputError):
    """Not damage, so there is no falling back past it."""


@dataclass(frozen=True)
class Checkpoint:
    step: int
    config: ConfigDict
    classes: tuple[str, ...]
    weights: Weights = field(repr=False)
    optimizer: Weights = field(default_factory=dict, repr=False)
    skipped_steps: int = 0

    def with_settings(self, values: Mapping[str, Any]) -> "Checkpoint":
        return dataclasses.replace(self, config=changed(self.config, values))


def steps_in(workdir: Path) -> list[Path]:
    """The checkpoint folders of a run, oldest first."""
    found = [path for path in workdir.glob("checkpoints/*") if re.fullmatch("[0-9]+", path.name)]
    return sorted(found, key=lambda path: int(path.name))


def save(workdir: Path, checkpoint: Checkpoint) -> None:
    """The folder gets its name only once all of it is on the disk."""
    from oicr_jax.checkpoints.writing import write_arrays  # late, as Orbax takes a second to import

    folder = workdir.resolve() / "checkpoints" / f"{checkpoint.step:07d}"
    draft = folder.with_name("draft")
    arrays = {f"weights/{name}": array for name, array in checkpoint.weights.items()}
    arrays |= {f"optimizer/{name}": array for name, array in checkpoint.optimizer.items()}
    try:
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        write_arrays(draft / "arrays", {name.replace("/", "."): array for name, array in arrays.items()})
        (draft / "arrays/commit_success.txt").write_text("")  # Orbax puts the local path in it
        preprocessing = checkpoint.config.model.preprocessing
        description = {
            "format_version": FORMAT_VERSION,
            "step": checkpoint.step,
            "skipped_steps": checkpoint.skipped_steps,
            "classes": checkpoint.classes,
            "preprocessing": {"name": preprocessing, **dataclasses.asdict(PREPROCESSING[preprocessing])},
            "config": flatten(checkpoint.config),
            "files": _checksums(draft),
        }
        files.write_json(draft / _DESCRIPTION, description | {"checksum": digest(description)})
        for path in [*draft.rglob("*"), draft]:
            files.sync(path)
        draft.rename(folder)
        files.sync(folder.parent)
    except (OSError, ValueError, InputError) as error:  # TensorStore reports a failed write as a ValueError
        shutil.rmtree(draft, ignore_errors=True)
        raise InputError(
            f"{folder}: the checkpoint cannot be written ({_cause(error)}). The earlier ones are intact. "
            "Free some space, then run the same command again."
        ) from None


def _cause(error: Exception) -> str:
    """TensorStore gives the system's reason last, after several paths."""
    code = re.search(r"os_error_code='(\d+)'", str(error))
    return os.strerror(int(code[1])) if code else str(error)[:300]


def load(path: Path) -> Checkpoint:
    """One step, or the newest sound step of a workdir, without the optimiser's state."""
    if (path / _DESCRIPTION).exists() or (path / "arrays").exists():
        return _load_step(path, with_optimizer=False)
    if not path.is_dir():
        raise InputError(f"{path}: no such folder. Pass the workdir of a run, such as runs/demo.")
    checkpoint = load_newest(path.parent if path.name == "checkpoints" else path, with_optimizer=False)
    if checkpoint is None:
        raise InputError(f"{path}: holds no checkpoint. Pass the workdir of a run that has saved one.")
    return checkpoint


def load_newest(workdir: Path, with_optimizer: bool = True) -> Checkpoint | None:
    """Falls back past damaged steps, with a warning. If all are damaged, that is an error."""
    folders = steps_in(workdir)
    for folder in reversed(folders):
        try:
            return _load_step(folder, with_optimizer)
        except InputError as error:
            if isinstance(error, NewerFormat | OutOfMemory) or folder == folders[0]:
                raise
            console.warn(f"{str(error).removesuffix(_WAY_OUT)}Falling back to the checkpoint before it.")
    return None


def _load_step(folder: Path, with_optimizer: bool) -> Checkpoint:
    with reading(folder, "a checkpoint", _WAY_OUT):
        _check_contents(folder)
        description = files.read_json(folder / _DESCRIPTION, limits.ANNOTATION_BYTES)
        check_version(description["format_version"], folder)
        if description.pop("checksum") != digest(description):
            raise ValueError(f"{_DESCRIPTION} is damaged")
        if damaged := sorted(_checksums(folder).items() ^ description["files"].items()):
            raise ValueError(f"{damaged[0][0]} is damaged or missing")

        config, classes = checked_settings(description)
        stored = _read_arrays(folder.resolve() / "arrays", with_optimizer)
        return Checkpoint(
            int(description["step"]),
            changed(config, {}),
            classes,
            upgrade.current_weights(stored["weights"]),
            upgrade.current_weights(stored["optimizer"]),
            skipped_steps=int(description["skipped_steps"]),
        )


def checked_settings(description: dict[str, Any]) -> tuple[ConfigDict, tuple[str, ...]]:
    """The config and the classes that a checkpoint or an export describes."""
    classes = tuple(description["classes"])
    if not (0 < len(classes) <= limits.CLASSES and all(isinstance(name, str) for name in classes)):
        raise ValueError(f"its classes are not 1 to {limits.CLASSES:,} names")
    try:
        config = from_stored(description["config"])
        check_config(config)
    except InputError as error:
        raise ValueError(str(error)) from None
    return config, classes


def check_version(version: int, path: Path, newest: int = FORMAT_VERSION) -> None:
    if version > newest:
        raise NewerFormat(
            f"{path}: format version {version} is newer than this release reads ({newest}). Upgrade oicr-jax."
        )


def _read_arrays(folder: Path, with_optimizer: bool) -> dict[str, Any]:
    """TensorStore follows the names and sizes in the metadata, so those are checked first."""
    index = files.read_json(folder / "_METADATA", limits.ANNOTATION_BYTES)
    names = [entry["key_metadata"][0]["key"] for entry in index["tree_metadata"].values()]
    if index["use_ocdbt"] or index["use_zarr3"] or any(folder.rglob("manifest.ocdbt")):
        raise ValueError("its arrays are in a layout that is not ours")
    wanted = []
    total = 0
    for name in names:
        if not re.fullmatch(r"(weights|optimizer)(\.\w+)+", name):
            raise ValueError(f'"{name}" is not the name of an array')
        header = files.read_json(folder / name / ".zarray", limits.ANNOTATION_BYTES)
        total += 4 * max(math.prod(header["shape"]), math.prod(header["chunks"]))
        if total > limits.ARRAY_FILE_BYTES or header["dtype"] not in ("<f4", "<i4"):
            raise ValueError(f"its arrays are of a wrong type or over the limit of {limits.ARRAY_FILE_BYTES >> 30} GiB")
        if with_optimizer or name.startswith("weights"):
            wanted.append(name)
    reads = {name: _start_reading(folder / name) for name in sorted(wanted)}
    groups: dict[str, Any] = {"weights": {}, "optimizer": {}}
    for name, read in reads.items():
        group, _, path = name.partition(".")
        groups[group][path.replace(".", "/")] = read.result()
    return groups


def _start_reading(array: Path) -> Any:
    """Without Orbax, which is slow to import."""
    spec = {"driver": "zarr", "kvstore": {"driver": "file", "path": str(array)}, "fill_missing_data_reads": False}
    return tensorstore.open(spec, read=True).result().read()


def _check_contents(folder: Path) -> None:
    for path in [folder / _DESCRIPTION, folder / "arrays", *folder.glob("arrays/**/*")]:
        if path.is_symlink() or not (path.is_file() or path.is_dir()):
            raise ValueError(f"{path.relative_to(folder)} is missing, or is a link (copy it with cp -rL)")


def _checksums(folder: Path) -> dict[str, str]:
    found = [path for path in sorted(folder.glob("arrays/**/*")) if path.is_file()]
    return {
        path.relative_to(folder).as_posix(): files.file_sha256(path)
        for path in found
        if path.name != ".DS_Store" and not path.name.startswith("._")
    }
