"""A clip's frames from some point on. The latest are kept: decoding them costs more than a small scene."""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Final

import av

MAX_KEPT_BYTES: Final = 600 << 20  # a long shot of 720p, and another that it cuts to
MAX_KEPT_STRETCHES: Final = 16  # each holds its file and a decoder open
_MAX_SKIPPED_FRAMES: Final = 80  # after the key frame that a seek finds
_SCENES_A_TURN: Final = 24  # so that a large dataset that is cut short still has every clip


class _Stretch:
    """The frames from one key frame on: those decoded so far, and the rest."""

    def __init__(self, rest: Generator[av.VideoFrame, None, None]) -> None:
        self.frames: list[av.VideoFrame] = []
        self.size = 0
        self.rest = rest


_kept: dict[tuple[object, ...], _Stretch] = {}  # the least recently used first


def kept_bytes() -> int:
    return sum(stretch.size for stretch in _kept.values())


def forget() -> None:
    _kept.clear()


def in_turns(numbers: Iterable[int], clips: int) -> list[int]:
    """Scene n is made from clip n % `clips`. In this order, each clip gets several scenes in a row."""
    return sorted(numbers, key=lambda number: (number // clips // _SCENES_A_TURN, number % clips, number))


def frames_from(path: Path, start: float, wanted: int) -> Iterator[av.VideoFrame]:
    """`start` is a share of what the clip has beyond the `wanted` frames. Leave the frames unaltered."""
    container = av.open(str(path), metadata_errors="ignore")
    stream = container.streams.video[0]
    stream.codec_context.thread_count = 1
    spare_s = (container.duration or 0) / av.time_base - wanted / float(stream.guessed_rate or 25)
    start_s = (container.start_time or 0) / av.time_base + start * max(spare_s, 0)
    if spare_s > 0:
        container.seek(int(start_s * av.time_base))
    to_skip = _MAX_SKIPPED_FRAMES * start if spare_s > 0 else 0
    packets = container.demux(stream)
    first = next(packets)
    place = (path, path.stat().st_mtime_ns, first.pos, first.pts)
    if place in _kept:
        container.close()
    else:
        _kept[place] = _Stretch(_decode(container, chain([first], packets)))
    for frame in _read(place):
        to_skip -= 1
        if to_skip < 0 or frame.pts is None or frame.time >= start_s:
            yield frame


def _decode(
    container: av.container.InputContainer, packets: Iterable["av.Packet[av.VideoStream]"]
) -> Generator[av.VideoFrame, None, None]:
    with container:
        for packet in packets:
            try:
                frames = container.streams.video[0].decode(packet)
            except av.InvalidDataError:
                continue
            yield from frames


def _read(place: tuple[object, ...]) -> Iterator[av.VideoFrame]:
    """The stretch is taken out while it is read, and put back if it still has all its frames."""
    stretch = _kept.pop(place)
    try:
        yield from stretch.frames
        for frame in stretch.rest:
            stretch.size += sum(plane.buffer_size for plane in frame.planes)
            if stretch.size <= MAX_KEPT_BYTES:
                stretch.frames.append(frame)
            _make_room(stretch.size)
            yield frame
    except GeneratorExit:
        pass
    if stretch.size <= MAX_KEPT_BYTES:
        _kept[place] = stretch


def _make_room(size: int) -> None:
    while _kept and (kept_bytes() + size > MAX_KEPT_BYTES or len(_kept) >= MAX_KEPT_STRETCHES):
        del _kept[next(iter(_kept))]
