"""Video files, through the FFmpeg inside OpenCV."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from oicr_jax.base import console, limits
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.labelling import containers

SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg")
_USUAL_RATE = 25.0
_FEWEST_FRAMES = 0.9  # as a share of the stated number, which may be an estimate
_GRABS_PAST_A_FAULT = 1000
_MOST_STRETCH = 8  # of a pixel; a file that states more is wrong
_SMOOTH_RATE = 60.0  # frames a second that are enough to follow a variable rate
_MOST_REPEATS = 20  # of a picture, on average, to follow a variable rate


def is_video(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def survey(path: Path) -> tuple[float, list[float]]:
    """Its mean number of frames a second, and the time of each frame. Only decoding tells how many there are."""
    with _opened(path) as capture:
        rate = capture.get(cv2.CAP_PROP_FPS)
        rate = rate if math.isfinite(rate) and rate > 0 else _USUAL_RATE
        times = _frame_times(capture, rate)
        if not times:
            raise _unreadable(path, "no frame of it decodes")

        # A variable rate, a trimmed start and a longer sound track all overstate the number, in a sound file.
        stated = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        if len(times) < _FEWEST_FRAMES * stated and (not containers.is_whole(path) or _stopped_at_a_fault(capture)):
            console.warn(f"{path} may be cut short: {len(times)} of its {stated:.0f} frames decode.")

    if not _is_steady(times, rate):
        rate = (len(times) - 1) / (times[-1] - times[0])
    return round(rate, 3), [round(time, 3) for time in times]


def _frame_times(capture: cv2.VideoCapture, rate: float) -> list[float]:
    times: list[float] = []
    while capture.grab():
        time = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        has_no_time = times and time <= times[-1]  # as the last frame of an MPEG file
        times.append(times[-1] + 1 / rate if has_no_time else time)
    return times


def _stopped_at_a_fault(capture: cv2.VideoCapture) -> bool:
    return any(capture.grab() for _ in range(_GRABS_PAST_A_FAULT))


def _is_steady(times: Sequence[float], rate: float) -> bool:
    """Whether each frame comes within half a frame of when this rate would show it."""
    return all(abs((time - times[0]) * rate - number) <= 0.5 for number, time in enumerate(times))


class FrameReader(contextlib.ExitStack):
    """Gives frames as a player shows them. It decodes its way to each, as seeking is not exact."""

    _path: Path | None = None
    _position = -1

    def read(self, path: Path, frame: int) -> np.ndarray:
        if path != self._path or frame < self._position:
            self._open(path)
        while self._position < frame and self._capture.grab():
            self._position += 1

        is_read, pixels = self._capture.retrieve()
        if self._position != frame or not is_read:
            raise _unreadable(path, f"frame {frame} does not decode")
        return cv2.cvtColor(self._as_shown(pixels), cv2.COLOR_BGR2RGB)

    def _open(self, path: Path) -> None:
        self.close()
        self._path = None
        self._capture = self.enter_context(_opened(path))
        self._is_mirrored = containers.is_mirrored(path)
        self._path = path
        self._position = -1

    def _as_shown(self, pixels: np.ndarray) -> np.ndarray:
        """OpenCV has turned the frame. A mirror and a stretch act on the stored frame, so they turn with it."""
        is_on_its_side = self._capture.get(cv2.CAP_PROP_ORIENTATION_META) % 180 == 90
        if self._is_mirrored:  # the turn has put the stored rows' direction right, which leaves the columns'
            pixels = cv2.flip(pixels, 1 if is_on_its_side else 0)

        stretch = _pixel_aspect(self._capture)
        height, width = pixels.shape[:2]
        if is_on_its_side:
            height = max(round(height * stretch), 1)
        else:
            width = max(round(width * stretch), 1)
        return pixels if stretch == 1 else photos.resize(pixels, height, width)


def _pixel_aspect(capture: cv2.VideoCapture) -> float:
    """A pixel's width over its height."""
    aspect = capture.get(cv2.CAP_PROP_SAR_NUM) / (capture.get(cv2.CAP_PROP_SAR_DEN) or math.inf)
    return aspect if 1 / _MOST_STRETCH <= aspect <= _MOST_STRETCH else 1


def write_video(path: Path, pictures: Sequence[Path], times: Sequence[float], rate: float) -> None:
    """Shows each picture at its time. MPEG-4 is the codec that every OpenCV wheel can write."""
    rate, repeats = _schedule(times, rate)
    height, width = (side + side % 2 for side in photos.read_photo(pictures[0]).shape[:2])  # the codec needs even sides
    writer = cv2.VideoWriter(_for_opencv(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"mp4v"), rate, (width, height))
    try:
        for picture, count in zip(pictures, repeats, strict=True):
            frame = cv2.cvtColor(photos.resize(photos.read_photo(picture), height, width), cv2.COLOR_RGB2BGR)
            for _ in range(count):
                writer.write(frame)
    finally:
        writer.release()

    # OpenCV does not report a failed write.
    if cv2.VideoCapture(_for_opencv(path), cv2.CAP_FFMPEG).get(cv2.CAP_PROP_FRAME_COUNT) != sum(repeats):
        raise OSError("the video came out incomplete")


def _schedule(times: Sequence[float], rate: float) -> tuple[float, list[int]]:
    """OpenCV writes at one rate only. This gives that rate, and for how many frames each picture stays."""
    if _is_steady(times, rate):
        return _writable(rate), [1] * len(times)

    gaps = np.maximum(np.diff(times), 1e-3)
    rate = _writable(max(rate, min(1 / gaps.min(), _SMOOTH_RATE, _MOST_REPEATS * rate)))
    ends = [*times[1:], times[-1] + float(np.median(gaps))]
    repeats = []
    shown = 0
    for end in ends:
        repeats.append(max(round((end - times[0]) * rate) - shown, 1))
        shown += repeats[-1]
    return rate, repeats


def _writable(rate: float) -> float:
    """The codec counts time in at most 65,535 parts of a second."""
    return min(max(round(float(rate), 2), 0.01), 600)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[cv2.VideoCapture]:
    try:
        with path.open("rb") as file:
            head = file.read(12)
    except OSError as error:
        raise _unreadable(path, str(error.strerror)) from None
    if not containers.is_known(head):
        raise _unreadable(path, "it is not MP4, QuickTime, AVI, Matroska, WebM or MPEG")

    capture = cv2.VideoCapture(_for_opencv(path), cv2.CAP_FFMPEG)
    try:
        if not capture.isOpened():
            raise _unreadable(path, "it is damaged, or its codec is unknown")
        area = capture.get(cv2.CAP_PROP_FRAME_WIDTH) * capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
        if area * max(_pixel_aspect(capture), 1) > limits.PHOTO_PIXELS:
            raise _unreadable(path, f"its frames are over the limit of {limits.PHOTO_PIXELS:,} pixels")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        yield capture
    finally:
        capture.release()


def _for_opencv(path: Path) -> str:
    """Absolute, so that no name is taken for a protocol."""
    name = str(path.absolute())
    if re.search("[\ud800-\udfff]", name):
        raise InputError(f"{path}: a video's path must be valid UTF-8. Rename the file or its folder.")
    return name


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: cannot be read as a video: {cause}. Save it again as an H.264 MP4, or leave it out.")
