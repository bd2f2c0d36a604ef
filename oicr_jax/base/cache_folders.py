"""Where the cache lives, and the locks that keep its folders from being cleared while a command uses them."""

import contextlib
import errno
import functools
import os
import sys
from pathlib import Path


def cache_root() -> Path:
    """$OICR_CACHE, by default ~/.cache/oicr-jax. It may not exist yet."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("OICR_CACHE") or user_cache / "oicr-jax")


def create_root(root: Path) -> None:
    """For its owner only, as it holds photos and what was found in them. A folder that exists keeps its rights."""
    root.mkdir(mode=0o700, parents=True, exist_ok=True)


def cache_folder(kind: str, *parts: str) -> Path:
    """A folder in the cache, which may not exist yet. That kind is left alone for as long as this process lives."""
    _hold(cache_root(), kind)
    return cache_root().joinpath(kind, *parts)


def lock_kind(root: Path, kind: str, alone: bool) -> int:
    """Those who use a kind share its lock; clearing needs it `alone`, and does not wait. Closing the result ends it."""
    create_root(root)
    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, "this system has no shared locks")
    import fcntl  # filelock's are exclusive

    descriptor = os.open(root / f".{kind}.lock", os.O_CREAT | (os.O_RDWR if alone else os.O_RDONLY), 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


@functools.cache
def _hold(root: Path, kind: str) -> None:
    with contextlib.suppress(OSError):  # where there can be no lock, nothing can be cleared either
        lock_kind(root, kind, alone=False)
