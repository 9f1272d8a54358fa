"""A video file as a stream of timed frames."""

import heapq
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Final, Generic, NamedTuple, Self, TypeVar

import av
import msgspec
import numpy as np

from probe.errors import InputError
from probe.judging.causes import count
from probe.lab.metrics.full_reference import Luma

T = TypeVar("T")

MAX_SIDE: Final = 16_384
_NO_TIMESTAMPS: Final = 0x0080  # AVFMT_NOTIMESTAMPS
_USUAL_FPS: Final = 25.0
_REORDER_FRAMES: Final = 8  # a decoder that lost references may give its pictures out of order
_CLOCK_RESTART_S: Final = 2.0
_PLANAR_8_BIT: Final = ("yuv420p", "yuv422p", "yuv444p", "yuvj420p", "yuvj422p", "yuvj444p")
_FULL_RANGE: Final = av.video.reformatter.ColorRange.JPEG
_TO_LIMITED_RANGE: Final = np.rint(16 + np.arange(256) * 219 / 255).astype(np.uint8)

Side = Annotated[int, msgspec.Meta(ge=1, le=MAX_SIDE)]


class Timed(NamedTuple, Generic[T]):
    time_s: float  # since the start of its video
    item: T


class VideoFacts(msgspec.Struct, frozen=True, kw_only=True):
    width: Side
    height: Side
    full_range: bool
    fps: Annotated[float, msgspec.Meta(gt=0)]
    has_timestamps: bool
    start_s: float  # on the file's own clock
    end_s: float | None

    @property
    def size(self) -> str:
        return f"{self.width}x{self.height}"


class VideoFile:
    """The first video stream of a file. `notes` collects what was odd about it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._undecodable = self._restarts = 0
        try:
            # Absolute, or a name with a colon would be taken for a protocol.
            self._container = av.open(str(path.absolute()), metadata_errors="ignore")
        except av.FFmpegError as error:
            raise InputError(f"cannot read the video {path}: {error.strerror}") from error
        try:
            self._stream = self._choose_stream()
            decoded = self._decode()
            first = next(decoded, None)
            if first is None:
                raise InputError(f"{path} holds no frame that can be decoded")
        except InputError:
            self._container.close()
            raise
        self._decoded = chain([first], decoded)
        self.facts = self._describe(first)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._container.close()

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._undecodable:
            notes.append(f"{self.path}: {count(self._undecodable, 'packet')} could not be decoded")
        if self._restarts:
            times = count(self._restarts, "time")
            notes.append(f"{self.path}: the timestamps jump back {times}; the frames were taken in order")
        return notes

    def frames(self) -> Iterator[Timed[av.VideoFrame]]:
        """In order of time. Can be read once."""
        waiting: list[tuple[float, int, av.VideoFrame]] = []
        for number, (time_s, frame) in enumerate(self._timed()):
            if (frame.width, frame.height) != (self.facts.width, self.facts.height):
                raise InputError(
                    f"{self.path} changes size from {self.facts.size} to {frame.width}x{frame.height} "
                    f"at {time_s:.3f} s; cut it there, or scale it to one size"
                )
            heapq.heappush(waiting, (time_s, number, frame))
            if len(waiting) > _REORDER_FRAMES:
                time_s, _, frame = heapq.heappop(waiting)
                yield Timed(time_s, frame)
        yield from (Timed(time_s, frame) for time_s, _, frame in sorted(waiting))

    def lumas(self, limit_range: bool = False) -> Iterator[Timed[Luma]]:
        """With `limit_range`, full-range luma (0 to 255) is brought to the usual 16 to 235."""
        for time_s, frame in self.frames():
            luma = planes_of(frame)[0]
            yield Timed(time_s, _TO_LIMITED_RANGE[luma] if limit_range and self.facts.full_range else luma)

    def _choose_stream(self) -> av.VideoStream:
        cover_art = av.stream.Disposition.attached_pic
        streams = [each for each in self._container.streams.video if not each.disposition & cover_art]
        if not streams or self._container.format.name == "tty":  # libavformat would draw a text file
            raise InputError(f"{self.path} holds no video")
        if streams[0].codec_context is None:
            raise InputError(f"{self.path} holds video in a format that PyAV cannot decode")
        streams[0].codec_context.thread_count = 1  # with more, the concealment of damage varies
        return streams[0]

    def _decode(self) -> Iterator[av.VideoFrame]:
        try:
            for packet in self._container.demux(self._stream):
                try:
                    yield from self._stream.decode(packet)
                except av.FFmpegError:
                    self._undecodable += 1
        except av.FFmpegError as error:
            raise InputError(f"cannot read {self.path} to its end: {error.strerror}") from error

    def _stamp(self, frame: av.VideoFrame) -> float | None:
        # AVI stores no display times; the decoder's output order is then told by the decode times.
        ticks = frame.dts if self._container.format.name == "avi" else frame.pts
        return None if ticks is None or not self._stream.time_base else float(ticks * self._stream.time_base)

    def _describe(self, first: av.VideoFrame) -> VideoFacts:
        stream, stamp = self._stream, self._stamp(first)
        start_s, end_s = stamp or 0.0, None
        if stream.start_time is not None and stream.time_base and self._container.format.name != "avi":
            start_s = float(stream.start_time * stream.time_base)  # counts frames too damaged to decode
            end_s = start_s + float(stream.duration * stream.time_base) if stream.duration else None
        is_bare_stream = bool(self._container.format.flags & _NO_TIMESTAMPS)
        return VideoFacts(
            width=first.width,
            height=first.height,
            full_range=_is_full_range(first),
            fps=float(stream.guessed_rate or stream.average_rate or _USUAL_FPS),
            has_timestamps=stamp is not None and not is_bare_stream,
            start_s=start_s,
            end_s=end_s,
        )

    def _timed(self) -> Iterator[Timed[av.VideoFrame]]:
        interval, shift = 1 / self.facts.fps, -self.facts.start_s
        time_s = -interval
        for frame in self._decoded:
            stamp = self._stamp(frame) if self.facts.has_timestamps else None
            if stamp is not None and stamp + shift < time_s - max(_CLOCK_RESTART_S, 16 * interval):
                self._restarts += 1
                shift = time_s + interval - stamp
            time_s = time_s + interval if stamp is None else stamp + shift
            yield Timed(time_s, frame)


def _is_full_range(frame: av.VideoFrame) -> bool:
    if frame.format.is_rgb or frame.format.has_palette:
        return False  # `planes_of` makes limited-range luma of it
    return frame.color_range == _FULL_RANGE or frame.format.name.startswith(("yuvj", "gray"))


def planes_of(frame: av.VideoFrame) -> list[Luma]:
    """Y, Cb and Cr in 8 bits."""
    if frame.format.name not in _PLANAR_8_BIT:
        wanted = "JPEG" if _is_full_range(frame) else "MPEG"
        source = "JPEG" if frame.format.is_rgb or frame.format.has_palette else wanted
        frame = frame.reformat(format="yuv420p", src_color_range=source, dst_color_range=wanted)
    return [
        np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)[: plane.height, : plane.width]
        for plane in frame.planes
    ]
