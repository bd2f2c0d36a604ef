import itertools
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from oicr_jax.base import storage
from oicr_jax.base.cache import ArrayCache, digest
from tests.helpers import ROOT, TINY, fails, rows, succeeds

WEIGHTS = "weights/vgg16-397923af.pth"
PHOTOS = ["scenes/v1-4/scenes/JPEGImages/a.png", "tables/0123456789abcdef/a.jpg", "tfds/2007/a.jpg"]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def write(folder, names, days=0):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(bytes(1500))
        os.utime(folder / name, (time.time() - days * 86_400,) * 2)


def left(folder):
    return {path.relative_to(folder).as_posix() for path in folder.glob("*/**/*") if path.is_file()}


def test_shows_and_clears_by_kind_and_by_age(cache):
    features, (old, used) = ArrayCache("features"), (digest(number) for number in range(2))
    for key in (old, used):
        features.put(key, {"grid": np.zeros(9)})
        os.utime(features._path(key), (0, 0))
    features.get(used)
    assert features._path(used).stat().st_mtime  # also where the disk records no reading
    spared = {"features/notes.txt", "weights/mine.pth", "runs/a/run.json", WEIGHTS}
    write(cache, [*spared, *PHOTOS, f"features/00/.{'1' * 32}.partial"], days=40)
    write(cache, [being_written := f"features/00/.{'0' * 32}.partial", "tfds/2007/b.jpg"])

    shown = {line.partition(":")[0]: line.split()[-3:] for line in succeeds("cache").splitlines()}
    assert shown["tfds"] == ["1", "3.0", "kB"] and shown["proposals"] == ["0", "0", "B"]
    succeeds("cache", "--clear", "--unused-days=30")
    spared |= {being_written, "tfds/2007/a.jpg", "tfds/2007/b.jpg"}
    assert left(cache) == spared | {f"features/{used[:2]}/{used}.npz"}
    succeeds("cache", "--clear", "features", "weights")
    assert left(cache) == spared - {WEIGHTS}
    assert '"features"' in fails("cache", "--clear", "feature") and "days" in fails("cache", "--unused-days=-1")


def test_what_a_running_process_reads_or_downloads_stays(cache):
    write(cache, names := {*PHOTOS, "weights/vgg16-397923af.partial"}, days=40)
    kinds = sorted(name.partition("/")[0] for name in names)
    program = f"from oicr_jax.base.cache_folders import *; [*map(cache_folder, {kinds})]; print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT
    ) as run:
        run.stdout.readline()
        assert succeeds("cache", "--clear", *kinds).count("a running process uses it") == 4 and left(cache) == names
        run.kill()
    assert "Freed 6.0 kB" in succeeds("cache", "--clear", *kinds) and not left(cache)


def test_a_run_that_loses_its_arrays_halfway_learns_the_same(tiny_run, cache, tmp_path, monkeypatch):
    get, reads, freed = ArrayCache.get, itertools.count(), []

    def cleared_meanwhile(*arguments):
        if next(reads) == 30:
            freed.append(storage.clear("proposals"))
        return get(*arguments)

    monkeypatch.setattr(ArrayCache, "get", cleared_meanwhile)
    succeeds("train", *TINY, "--workdir", tmp_path / "run")
    assert rows(tmp_path / "run") == rows(tiny_run) and freed[0] > 0
