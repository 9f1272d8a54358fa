"""Ties the frames that the probe saw or inferred to a decoder's pictures, by their time stamps."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Final

from models.measurements import Gop
from parsers.rtp import VIDEO_CLOCK_HZ
from probe.analysis.video.picture import NO_TIME, Picture
from probe.lab.transmission.receiver import Decoded

_WRAP: Final = 1 << 32  # of RTP; it divides that of a transport stream


def stamped_frames(gop: Gop, origin: int) -> list[tuple[int, Picture]]:
    """The GOP's frames in display order, each with its stamp on the clock that `origin` is from.

    A frame whose stamp was lost is placed by its distance from the nearest one that has a stamp.
    """
    frames = [frame for frame in gop.frames if isinstance(frame, Picture)]
    known = [frame for frame in frames if frame.pts != NO_TIME]
    ticks = VIDEO_CLOCK_HZ / gop.fps if gop.fps else 0.0
    stamped = []
    for frame in frames if known else ():
        near = frame if frame.pts != NO_TIME else min(known, key=lambda k: abs(k.display - frame.display))
        stamp = near.pts + round(int(frame.display - near.display) * ticks)
        stamped.append((origin + (stamp - origin + _WRAP // 2) % _WRAP - _WRAP // 2, frame))
    return sorted(stamped, key=lambda each: each[0])


def timeline_of(pictures: Iterable[Decoded]) -> list[int]:
    """A picture that came without a stamp follows the one before it."""
    stamps: list[int] = []
    for picture in pictures:
        stamps.append(picture.pts if picture.pts is not None else stamps[-1] + 1 if stamps else 0)
    return stamps


def nearest(ordered: Sequence[int], stamp: float) -> int:
    """The position of the closest of some sorted stamps."""
    after = min(bisect_left(ordered, stamp), len(ordered) - 1)
    return after - 1 if after and stamp - ordered[after - 1] < ordered[after] - stamp else after


def frames_of_gops(gops: Sequence[Gop], timeline: Sequence[int]) -> list[list[int]]:
    """For each GOP, the positions in `timeline` from its first stamp up to the next GOP's.

    They are the true frames, however many the probe thinks there were.
    """
    order = sorted(range(len(timeline)), key=timeline.__getitem__)
    ordered = [timeline[position] for position in order]
    spans: list[list[int]] = []
    end = len(order)
    for gop in reversed(gops):
        frames = stamped_frames(gop, timeline[0])
        start = min(end, nearest(ordered, frames[0][0])) if frames else end
        spans.append(order[start:end])
        end = start
    return spans[::-1]
