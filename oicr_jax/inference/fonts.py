"""A font for each class name. OpenCV's own has few scripts, and draws a question mark for every other letter."""

import functools
import os
import threading
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from oicr_jax.base import console

BUILT_IN = "sans"
_SUFFIXES = (".ttf", ".ttc", ".otf")
_NO_LETTER = "\U0010fffd"  # of private use, so a font draws for it what it draws for any letter that it lacks
_INVISIBLE = ("Cf", "Zs")  # Unicode's categories of joiners and spaces
_TRIAL_SIZE = 24

_of_thread = threading.local()


class Caption(NamedTuple):
    text: str
    font: str = BUILT_IN


@functools.lru_cache(16)
def class_captions(classes: tuple[str, ...]) -> list[Caption]:
    """Each name in the first font that has all of its letters. Where none does, the class's number, with a warning."""
    names = [" ".join(console.printable(name).split()) for name in classes]
    fonts: dict[int, str] = {}
    for font in _fonts():
        has_letter = _Letters(font)
        for label, name in enumerate(names):
            if label not in fonts and all(map(has_letter, name)):
                fonts[label] = font
        if len(fonts) == len(names):
            break

    if numbered := [f"#{label} for {name}" for label, name in enumerate(names) if label not in fonts]:
        console.warn(
            f"no installed font can draw some class names, so pictures show {console.some(numbered, 20)}. Classes "
            "count from 0. To see the names, install a font such as Noto (Debian: fonts-noto-core, fonts-noto-cjk)."
        )
    return [Caption(name, fonts[label]) if label in fonts else Caption(f"#{label}") for label, name in enumerate(names)]


def face(font: str) -> cv2.FontFace:
    """Each thread loads a font once, as drawing changes its state."""
    faces = vars(_of_thread)
    if font not in faces:
        faces[font] = cv2.FontFace(font)
    return faces[font]


def font_folders() -> list[Path]:
    """Where Linux, macOS and Windows keep the user's fonts and the system's."""
    folders = [
        Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "fonts"),
        Path("~/.fonts"),
        Path("/usr/local/share/fonts"),
        Path("/usr/share/fonts"),
        Path("~/Library/Fonts"),
        Path("/Library/Fonts"),
        Path("/System/Library/Fonts"),
        Path("~/AppData/Local/Microsoft/Windows/Fonts"),
        Path(os.environ.get("WINDIR", "C:/Windows"), "Fonts"),
    ]
    return [folder.expanduser() for folder in folders]


def _fonts() -> Iterator[str]:
    """The folders are searched only if the built-in font does not serve. Plain styles come first."""
    yield BUILT_IN

    paths = [path for folder in font_folders() for path in folder.rglob("*") if path.suffix.lower() in _SUFFIXES]
    for path in sorted(paths, key=_plainness):
        is_utf8 = console.printable(str(path)) == str(path)
        if is_utf8 and "lastresort" not in path.name.lower():  # that font has a placeholder for every letter
            yield str(path)


def _plainness(path: Path) -> tuple[bool, bool, str]:
    name = path.name.lower()
    is_styled = any(style in name for style in ("bold", "italic", "oblique", "light", "thin", "black", "mono"))
    return is_styled, "sans" not in name, name


class _Letters:
    """Tells whether a font has a letter, by drawing it."""

    def __init__(self, font: str) -> None:
        self._face = cv2.FontFace(font)
        self._missing = self._drawn(_NO_LETTER)

    def __call__(self, letter: str) -> bool:
        if letter.isascii() or unicodedata.category(letter) in _INVISIBLE:
            return True
        drawn = self._drawn(letter)
        return bool(drawn.any()) and not np.array_equal(drawn, self._missing)

    def _drawn(self, letter: str) -> np.ndarray:
        canvas = np.zeros((3 * _TRIAL_SIZE, 3 * _TRIAL_SIZE), np.uint8)
        cv2.putText(canvas, letter, (_TRIAL_SIZE, 2 * _TRIAL_SIZE), (255,), self._face, _TRIAL_SIZE)
        rows, columns = np.nonzero(canvas)
        if not len(rows):
            return canvas
        return canvas[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]  # some scripts run leftwards
