"""The cache's limit. What other jobs left is written as files; jobs that still run are real processes."""

import contextlib
import os
import random
import shutil
import stat
import subprocess
import sys

import numpy as np
import pytest

from oicr_jax import InputError
from oicr_jax.base import room
from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.cache_folders import cache_folder
from tests.helpers import ROOT

KB = 1000


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("OICR_CACHE_GB", f"{100 * KB / 1e9:f}")
    return tmp_path / "cache"


def left_behind(path, size, last_use):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    os.utime(path, (last_use, last_use))
    return path


def entry_path(root, key, kind="features"):
    return root / kind / key[:2] / f"{key}.npz"


def put(name, size):
    ArrayCache("features").put(digest(name), {"grid": np.zeros(size, np.uint8)})
    return digest(name) in ArrayCache("features")


def size_of(root):
    return sum(path.stat().st_size for path in root.rglob("*.npz"))


@contextlib.contextmanager
def running(statement):
    imports = "from oicr_jax.base.cache import *; from oicr_jax.base.cache_folders import *"
    command = [sys.executable, "-c", f"{imports}; {statement}; print(flush=True); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as job:
        job.stdout.readline()
        yield
        job.kill()


@pytest.mark.parametrize("seed", range(5))
def test_it_stays_under_the_limit_and_the_oldest_go_first(seed, root):
    rng = random.Random(seed)
    kinds = ["features", "proposals", "detections", "compiled"]
    oldest_first = [
        left_behind(entry_path(root, digest(age), rng.choice(kinds)), rng.randint(KB, 9 * KB), age) for age in range(20)
    ]

    for number in range(10):
        assert put(f"new {number}", rng.randint(KB, 6 * KB))
        stays = [path.exists() for path in oldest_first]
        assert size_of(root) <= 100 * KB and stays == sorted(stays)
    assert size_of(root) > 85 * KB


def test_reading_an_entry_keeps_it(root):
    with running("[ArrayCache('features').put(digest(n), {'grid': np.zeros(5000)}) for n in 'ab']"):
        os.utime(entry_path(root, digest("a")), (0, 0))
    with running("ArrayCache('features').get(digest('a'))"):
        pass
    assert put("c", 40 * KB)
    assert [digest(name) in ArrayCache("features") for name in "ab"] == [True, False]


def test_a_pass_over_more_than_fits_keeps_its_first_entries_and_raises_nothing(root):
    stored = [put(number, 19 * KB) for number in range(8)]
    assert stored == [True] * 5 + [False] * 3 and len([*root.rglob("*.npz")]) == 5


def test_what_a_job_has_claimed_stays_until_it_is_killed(root):
    claimed, other = (left_behind(entry_path(root, digest(n)), 45 * KB, 10 + n) for n in range(2))
    photo = left_behind(root / "tables/0123456789abcdef/a.jpg", 5 * KB, 0)
    never = [left_behind(root / name, 200 * KB, 0) for name in ("weights/vgg16-397923af.pth", "features/mine.txt")]

    with running("ArrayCache('features').claim([digest(0)]); cache_folder('tables')"):
        assert put("first", 40 * KB)
        assert claimed.exists() and photo.exists() and not other.exists()
    assert put("second", 40 * KB)
    assert not claimed.exists() and not photo.exists() and not [*root.glob(".claims/*")]
    assert all(path.exists() for path in never)


def test_the_disk_keeps_its_reserve(root, monkeypatch):
    old = left_behind(entry_path(root, digest("old")), 20 * KB, 0)
    usage = shutil.disk_usage(root)
    capacity = room.KEPT_FREE + 30 * KB
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=capacity - size_of(root)))

    assert [put(number, 12 * KB) for number in range(4)] == [True, True, False, False]
    assert not old.exists()


def test_only_a_claimed_entry_must_be_written(root):
    left_behind(root / "features", 0, 0)  # a file, where the folder would be
    assert not put("optional", KB)

    ArrayCache("features").claim([digest("needed")])
    with pytest.raises(InputError, match="cannot be written"):
        put("needed", KB)


def test_a_limit_that_is_no_number(root, monkeypatch):
    monkeypatch.setenv("OICR_CACHE_GB", "lots")
    with pytest.raises(InputError, match='OICR_CACHE_GB is "lots"'):
        put("a", KB)


@pytest.mark.skipif(os.name != "posix", reason="it reads POSIX permissions")
@pytest.mark.parametrize(
    "first_use", [lambda: put("a", KB), lambda: cache_folder("tables"), lambda: ArrayCache("features").claim(["a"])]
)
def test_it_is_created_for_its_owner_only(first_use, root):
    first_use()
    assert stat.S_IMODE(root.stat().st_mode) == 0o700
