"""Video files, through PyAV."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer

from oicr_jax.base import console, limits
from oicr_jax.base.errors import InputError
from oicr_jax.data import cards, photos

_SUFFIXES_BY_FORMAT = {
    "mov": (".mp4", ".m4v", ".mov", ".3gp"),
    "avi": (".avi",),
    "matroska": (".mkv", ".webm"),
    "mpeg": (".mpg", ".mpeg", ".vob"),
    "mpegvideo": (".m2v",),
    "mpegts": (".mts", ".m2ts", ".m2t", ".ts"),
    "asf": (".asf", ".wmv"),
    "flv": (".flv",),
    "ogg": (".ogv",),
}
# FFmpeg goes by content, and would follow a playlist to other files and to URLs.
_ONLY_VIDEO_FILES = {"format_whitelist": ",".join(_SUFFIXES_BY_FORMAT), "protocol_whitelist": "none"}
_TIME_KEYS = ("com.apple.quicktime.creationdate", "creation_time", "date")
_USUAL_RATE = 25
_SHORTEST_WHOLE = 0.9  # as a share of the stated length, which may be an estimate
_MOST_STRETCH = 8  # of a pixel; a file that states more is wrong
_MILLISECOND = Fraction(1, 1000)


class Survey(NamedTuple):
    rate: float  # the mean number of frames a second
    times: dict[int, float]  # in seconds, by the number of each frame that decodes


def is_video(path: Path) -> bool:
    return any(path.suffix.lower() in suffixes for suffixes in _SUFFIXES_BY_FORMAT.values())


def survey(path: Path) -> Survey:
    """Only decoding tells which frames there are."""
    with _Decoder(path) as decoder:
        stamps = {number: (frame.pts, frame.dts) for number, frame in decoder.frames()}
        if not stamps:
            raise _unreadable(path, "no frame of it decodes")
        decoder.warn_of_losses()

        step = 1 / float(decoder.stream.average_rate or decoder.stream.guessed_rate or _USUAL_RATE)
        gaps = _gaps([*stamps.values()], float(decoder.stream.time_base or 0))

    times = [*itertools.accumulate((gap or step for gap in gaps), initial=min(stamps) * step)]
    rate = (max(stamps) - min(stamps)) / (times[-1] - times[0]) if gaps else 1 / step
    return Survey(round(rate, 3), {number: round(time, 3) for number, time in zip(stamps, times, strict=True)})


def time_taken(path: Path) -> str:
    """It is never shifted: MP4's time is meant to be UTC, but trail cameras write that of their clock."""
    with contextlib.suppress(InputError), _opened(path) as container:
        notes = [container.metadata, *(stream.metadata for stream in container.streams.video)]
        times = (cards.clock_time(note.get(key, "")) for key in _TIME_KEYS for note in notes)
        return next(filter(None, times), "")
    return ""


def chosen_frames(times: Mapping[int, float], every: int | None) -> list[int]:
    """The first frame that decodes in each run of `every` frames, or else in each second."""
    runs = itertools.groupby(times, lambda number: number // every if every else math.floor(times[number]))
    return [next(numbers) for _, numbers in runs]


def _gaps(stamps: Sequence[tuple[int | None, int | None]], unit: float) -> list[float]:
    """The seconds from each frame to the next, or 0 where the file does not tell.

    A frame has a time to be shown and one to be decoded. In some files, such as AVI, only the second is in order.
    """

    def between(before: int | None, after: int | None) -> float:
        return 0 if before is None or after is None else max(after - before, 0) * unit

    shown, decoded = ([between(*pair) for pair in itertools.pairwise(column)] for column in zip(*stamps, strict=True))
    return decoded if decoded.count(0) < shown.count(0) else shown


class _Decoder(contextlib.ExitStack):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._lost = 0
        self._last_second = 0.0  # that any packet reaches, as the sound may outlast the picture
        with contextlib.ExitStack() as opening:
            self._container = opening.enter_context(_opened(path))
            self.stream = _picture_stream(self._container, path)
            self.push(opening.pop_all())

    def frames(self) -> Iterator[tuple[int, av.VideoFrame]]:
        """Each with its number. A frame that does not decode is passed over, and keeps its number to itself."""
        decoded = 0
        for packet in self._packets():
            try:
                frames = self.stream.decode(packet)
            except av.FFmpegError:
                self._lost += packet is not None
                continue

            yield from enumerate(frames, decoded + self._lost)
            decoded += len(frames)

    def warn_of_losses(self) -> None:
        if self._lost:
            console.warn(f"{self._path}: passed over {self._lost} of its frames, which do not decode.")

        stated = (self._container.duration or 0) / av.time_base
        stated = max(stated, float(self.stream.frames * (self.stream.time_base or 0)))  # AVI states it in frames
        if self._last_second < _SHORTEST_WHOLE * stated:
            console.warn(f"{self._path} may be cut short: it ends after {self._last_second:.1f} of {stated:.1f} s.")

    def _packets(self) -> Iterator[av.Packet | None]:
        """The last is None, which makes the decoder give up the frames that it still holds."""
        with contextlib.suppress(av.FFmpegError):  # the file is damaged from here on
            for packet in filter(lambda packet: packet.size, self._container.demux()):
                end = (packet.pts or packet.dts or 0) + (packet.duration or 0)
                self._last_second = max(self._last_second, float(end * (packet.time_base or 0)))
                if packet.stream_index == self.stream.index:
                    yield packet
        yield None


class FrameReader(contextlib.ExitStack):
    """Gives frames as a player shows them. It decodes its way to each, as seeking is not exact."""

    _path: Path | None = None
    _position = -1

    def read(self, path: Path, number: int) -> np.ndarray:
        if path != self._path or number <= self._position:
            self._open(path)

        for position, frame in self._frames:
            self._position = position
            if position == number:
                return _as_shown(frame, self._stretch)
        raise _unreadable(path, f"frame {number} does not decode")

    def _open(self, path: Path) -> None:
        self.close()
        self._path = None
        decoder = self.enter_context(_Decoder(path))
        self._frames = decoder.frames()
        self._stretch = _pixel_aspect(decoder.stream)
        self._path = path
        self._position = -1


def _as_shown(frame: av.VideoFrame, stretch: float) -> np.ndarray:
    """Stretched to square pixels, then turned and mirrored by the file's display matrix."""
    pixels = frame.to_ndarray(format="rgb24")
    if stretch != 1:
        pixels = photos.resize(pixels, frame.height, max(round(frame.width * stretch), 1))

    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return pixels

    (x_from_x, y_from_x, _), (x_from_y, y_from_y, _), _ = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3)
    across, down = x_from_x, y_from_y
    if abs(y_from_x) > abs(x_from_x):
        pixels = pixels.transpose(1, 0, 2)
        across, down = x_from_y, y_from_x
    return np.ascontiguousarray(pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1])


def _pixel_aspect(stream: av.VideoStream) -> float:
    """A pixel's width over its height."""
    aspect = float(stream.sample_aspect_ratio or 1)
    return aspect if 1 / _MOST_STRETCH <= aspect <= _MOST_STRETCH else 1


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            container = av.open(file, "r", container_options=_ONLY_VIDEO_FILES, metadata_errors="ignore")
        except av.FFmpegError:
            raise _unreadable(path, "it is damaged, or is not MP4, AVI, Matroska, MPEG, ASF or MTS") from None
        except OSError as error:
            raise _unreadable(path, str(error.strerror)) from None
        yield stack.enter_context(container)


def _picture_stream(container: InputContainer, path: Path) -> av.VideoStream:
    stream = container.streams.best("video")
    if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
        raise _unreadable(path, "it has no picture, or its codec is unknown")
    if stream.width * stream.height * max(_pixel_aspect(stream), 1) > limits.PHOTO_PIXELS:
        raise _unreadable(path, f"its frames are over the limit of {limits.PHOTO_PIXELS:,} pixels")
    return stream


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: cannot be read as a video: {cause}. Save it again as an H.264 MP4, or leave it out.")


def write_video(path: Path, pictures: Sequence[Path], times: Sequence[float]) -> None:
    """Shows each picture at its time, in H.264, which browsers play."""
    height, width = (side + side % 2 for side in photos.read_photo(pictures[0]).shape[:2])  # the codec needs even sides
    ticks = [round(time / _MILLISECOND) for time in times]
    usual_gap = max(round(float(np.median(np.diff(ticks)))), 1) if ticks[1:] else 1000

    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        stream = container.add_stream("libx264", 1 / (usual_gap * _MILLISECOND), {"preset": "veryfast", "bf": "0"})
        assert isinstance(stream, av.VideoStream)
        stream.width = width
        stream.height = height
        stream.pix_fmt = "yuv420p"
        stream.codec_context.time_base = _MILLISECOND

        last_tick = -1
        for picture, tick in zip(pictures, ticks, strict=True):
            frame = av.VideoFrame.from_ndarray(photos.resize(photos.read_photo(picture), height, width), "rgb24")
            frame.pts = last_tick = max(tick - ticks[0], last_tick + 1)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
