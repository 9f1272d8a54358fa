"""Hand-built GOPs of I and P frames, and the analyzer's events about them."""

from models.measurements import ALL_BANDS, KIND_I, KIND_P, Frame, Gop
from probe.common.events import GopDetail, Presence, StreamIdentity
from probe.records import GopRecord

START = 1_700_000_000.0


def gops(length, total, hit=(), fps=25, start=START, hit_bands=ALL_BANDS >> 36, size=900):
    """`total` frames in GOPs of `length`. Each frame in `hit` loses one of its four slices."""
    for number, first in enumerate(range(0, total, length)):
        gop = Gop()
        gop.number, gop.codec, gop.width, gop.height, gop.fps = number, "h264", 480, 272, float(fps)
        damaged_area = 0.0
        for index in range(first, min(first + length, total)):
            frame = Frame()
            frame.index = frame.display = index
            frame.kind = KIND_I if index == first else KIND_P
            frame.is_idr = index == first
            frame.past_reference = -1 if frame.is_idr else index - 1
            frame.size, frame.slices, frame.packets, frame.qp = size * (8 if frame.is_idr else 1), 4, 4, 30.0
            if index in hit:
                frame.packets, frame.packets_lost, frame.slices_hit = 3, 1, 1
                frame.lost_bytes = frame.unusable_bytes = frame.size // 4
                frame.hit_area, frame.hit_bands, damaged_area = 0.25, hit_bands, 0.25
                gop.packets_lost += 1
            frame.damaged_area = damaged_area
            gop.frames.append(frame)
        gop.time, gop.duration_s = start + first / fps, len(gop.frames) / fps
        gop.end_time = gop.time + gop.duration_s
        yield gop


def events(stream, measured, **identity):
    measured = list(measured)
    details = [
        GopDetail(GopRecord(probe="test", time=gop.time, stream=stream, gop=gop.number), gop)
        for gop in measured
    ]
    return [Presence(StreamIdentity(stream=stream, **identity), True, measured[0].time), *details]
