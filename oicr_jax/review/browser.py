"""Opens the page in the user's browser."""

import contextlib
import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from pathlib import Path

from oicr_jax.base import files
from oicr_jax.data.review_store.database import OWNER_ONLY

_FILE_NAME = ".review-link.html"  # in the workdir, as a browser that is a snap cannot read the temporary folder
_REDIRECT = """<!doctype html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url={link}">
<title>oicr review</title>
<a href="{link}">Open the review</a>
"""


def has_screen() -> bool:
    """With none, Python would start a text browser in the terminal."""
    has_display = sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return has_display and sys.stdout.isatty()


@contextlib.contextmanager
def showing(link: str, workdir: Path) -> Iterator[None]:
    """Other users can read a command line, and the link holds the token. So the browser is given a private file."""
    path = workdir / _FILE_NAME
    with files.writing(path):
        path.unlink(missing_ok=True)  # a killed review's
        path.touch(OWNER_ONLY, exist_ok=False)
        path.write_text(_REDIRECT.format(link=link))

    threading.Thread(target=webbrowser.open, args=[path.absolute().as_uri()], daemon=True).start()
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
