"""A run's folder: its lock, the record of what made it, and its checkpoints."""

import contextlib
import importlib.metadata
import platform
import shutil
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import filelock
import jax
from ml_collections import ConfigDict

from oicr_jax import checkpoints
from oicr_jax.base import console, files, hosts, limits
from oicr_jax.base.errors import InputError, reading
from oicr_jax.config import flatten, from_stored, recipe
from oicr_jax.config.resuming import differences, resumed

_LIBRARIES = (
    *("oicr-jax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "grain", "numpy", "pillow"),
    "opencv-contrib-python-headless",
)


class Workdir:
    """Every host reads it; the first alone writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._record = path / "run.json"
        self._saver = ThreadPoolExecutor(1)
        self._saving: Future[None] | None = None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so it ends with its process."""
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            if hosts.is_first():
                self.path.mkdir(parents=True, exist_ok=True)
                lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.path}: another process is training here. Stop it, or choose another --workdir."
            ) from None
        except OSError as error:
            raise files.write_error(self.path, error) from None
        try:
            yield
        finally:
            self._saver.shutdown()
            lock.release()

    def stage(self, name: str) -> "Workdir":
        """The folder of a run that this one starts from. It shares this one's lock and its thread for saving."""
        inner = Workdir(self.path / name)
        inner._saver = self._saver
        return inner

    def config_to_run(self, config: ConfigDict, own: Mapping[str, Any]) -> ConfigDict:
        """`config`, or the stored one if there is a run to resume. The user's `own` settings must agree with it."""
        if not (record := self._stored()):
            return config
        stored = record["config"]
        to_run = resumed(stored, config, own)
        self._refuse(differences(recipe(stored), recipe(to_run)))
        if kept := [change.partition(":")[0] for change in differences(recipe(to_run), recipe(config))]:
            console.say(f"{self.path} keeps the settings that it began with: {console.some(kept)}.")
        return to_run

    def config_begun(self) -> ConfigDict | None:
        """That of the run to resume, if there is one."""
        record = self._stored()
        return record["config"] if record else None

    def classes_begun(self) -> str:
        """The class names of the run to resume, with commas, or "" if there is none."""
        record = self._stored()
        return record["fingerprints"]["classes"] if record else ""

    def check_same_inputs(self, fingerprints: Mapping[str, str]) -> None:
        if record := self._stored():
            self._refuse(differences(record["fingerprints"], fingerprints))

    def _stored(self) -> dict[str, Any] | None:
        """A folder with no checkpoint yet has nothing to lose, so its record does not count."""
        stages = self.path.glob("*") if self._record.exists() else ()
        if not any(map(checkpoints.steps_in, [self.path, *stages])):
            return None
        with reading(self._record, "the record of a run", "Restore it, or choose another --workdir."):
            record = files.read_json(self._record, limits.ANNOTATION_BYTES)
            checkpoints.check_version(record["format_version"], self._record)
            return {"config": from_stored(record["config"]), "fingerprints": dict(record["fingerprints"])}

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"{self.path} holds a run that differs from this one:\n  " + "\n  ".join(changes) + "\n"
                "Undo the change to resume it, or choose another --workdir."
            )

    def begin(self, config: ConfigDict, fingerprints: Mapping[str, str], steps_done: int) -> None:
        """Records the run, and moves aside the damaged checkpoints that it will pass again."""
        if not hosts.is_first():
            return
        for folder in checkpoints.steps_in(self.path):
            if int(folder.name) > steps_done:
                kept = folder.rename(folder.with_name(f"{folder.name}.damaged-{uuid.uuid4().hex[:6]}"))
                console.say(f"The damaged checkpoint is kept as {kept}.")
        record: dict[str, Any] = {"format_version": checkpoints.FORMAT_VERSION, "starts": []}
        if steps_done:
            record = files.read_json(self._record, limits.ANNOTATION_BYTES)
        devices = f"{jax.device_count()} x {jax.local_devices()[0].device_kind}"
        starts = [*record["starts"], {"step": steps_done, "devices": devices, "versions": _versions()}]
        record |= {"config": flatten(config), "fingerprints": dict(fingerprints), "starts": starts}
        files.write_json(self._record, record)
        files.sync(self._record)

    def save_in_background(self, checkpoint: checkpoints.Checkpoint) -> None:
        self.finish_saving()
        self._saving = self._saver.submit(self._save, checkpoint)

    def finish_saving(self, wait: bool = True) -> None:
        """Raises if the last save failed."""
        if self._saving and (wait or self._saving.done()):
            self._saving.result()

    def _save(self, checkpoint: checkpoints.Checkpoint) -> None:
        checkpoints.save(self.path, checkpoint)
        for folder in checkpoints.steps_in(self.path)[: -checkpoint.config.train.keep_checkpoints]:
            # Under the draft's name, a kill while deleting leaves nothing that looks like a checkpoint.
            shutil.rmtree(folder.rename(folder.with_name("draft")))


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
