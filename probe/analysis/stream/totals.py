"""A stream's GOPs, added up."""

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I
from probe.analysis.video.gops import MeasuredGop
from probe.records import CORRUPT, SHED


class Totals:
    def __init__(self) -> None:
        self.gops: i64 = 0
        self.frames_i: i64 = 0
        self.frames_p: i64 = 0
        self.frames_b: i64 = 0
        self.frames_lost: i64 = 0
        self.duration_s = 0.0
        self.timed_s = 0.0  # without corrupt time, which has neither frames nor video bytes
        self.timed_frames: i64 = 0  # in that time, like the bytes
        self.timed_bytes: i64 = 0
        self.width: i64 = 0
        self.height: i64 = 0
        self.flags: list[str] = []

    def add(self, gop: MeasuredGop) -> None:
        self.gops = gop.number + 1
        self.frames_lost += gop.frames_unlisted
        for frame in gop.frames:
            if frame.is_lost:
                self.frames_lost += 1
            elif frame.kind == KIND_I:
                self.frames_i += 1
            elif frame.kind == KIND_B:
                self.frames_b += 1
            else:
                self.frames_p += 1
        if gop.duration_s > 0.0 and (gop.frames or SHED not in gop.flags):
            self.duration_s += gop.duration_s
            if CORRUPT not in gop.flags:
                self.timed_s += gop.duration_s
                self.timed_frames += len(gop.frames)
                self.timed_bytes += gop.size
        if gop.width > 0:
            self.width = gop.width
            self.height = gop.height
        for flag in gop.flags:
            if flag != "partial_gop" and flag not in self.flags:
                self.flags.append(flag)

    def has_frames(self) -> bool:
        return self.frames_i + self.frames_p + self.frames_b + self.frames_lost > 0
