"""A hash of the package's own source, for caches of what it has computed."""

import functools
from pathlib import Path

from oicr_jax.base import files
from oicr_jax.base.cache import digest

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def code_digest() -> str:
    """A fork that changes how it detects must not get the old programs or detections back."""
    import jax  # late, as `oicr check` needs none

    sources = sorted(_PACKAGE.rglob("*.py"))
    return digest(jax.__version__, [files.file_sha256(path) for path in sources])
