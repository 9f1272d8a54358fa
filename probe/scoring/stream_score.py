"""Brings the time without a picture into the scores: it scores 1."""

from typing import Final

from models.measurements import Gop
from models.opinion import PooledMos
from probe.common.events import TOO_SLOW, Freeze
from probe.records import CORRUPT, GopRecord, StreamRecord

NO_PICTURE: Final = 1.0
_ROUNDING_S: Final = 0.001
BEST_MOS: Final = 5.0
BAD_BELOW: Final = 1.45  # rounds to less than 1.5, where the grade "poor" begins


class _Stream:
    def __init__(self) -> None:
        self.mos = PooledMos()
        self.lowest = BEST_MOS
        self.has_scores = False
        self.lacked_pictures = False
        self.had_no_picture = False  # for longer than a moment
        self.bad_s = 0.0  # shown, but scored bad


class StreamScores:
    """Comes after the opinion model, and changes nothing for a stream that always had a picture."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}

    def _stream(self, name: str) -> _Stream:
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = _Stream()
        return stream

    def add_freeze(self, freeze: Freeze) -> None:
        stream = self._stream(freeze.stream)
        stream.lacked_pictures = True
        stream.had_no_picture = stream.had_no_picture or freeze.cause != TOO_SLOW
        if freeze.added_s > 0.0:
            stream.mos.add(NO_PICTURE, freeze.added_s)

    def add_gop(self, gop: Gop, record: GopRecord) -> None:
        stream = self._stream(record.stream)
        is_corrupt = CORRUPT in record.flags
        if is_corrupt:
            stream.lacked_pictures = stream.had_no_picture = True
            record.mos = NO_PICTURE
        mos = record.mos
        if mos is None:
            return
        frozen_s = record.frozen_s or 0.0
        missed_s = min(_missed_s(gop), frozen_s) if frozen_s else 0.0
        shown_s = gop.duration_s - missed_s
        stream.has_scores = True
        if frozen_s and shown_s < _ROUNDING_S:
            record.mos = NO_PICTURE
            return
        if shown_s > 0.0:
            stream.mos.add(mos, shown_s)
            stream.bad_s += shown_s if mos < BAD_BELOW and not is_corrupt else 0.0
        if frozen_s > missed_s:
            record.mos = _with_wait(mos, gop.duration_s, frozen_s - missed_s)
        stream.lowest = min(stream.lowest, record.mos or mos)

    def pool(self, record: StreamRecord) -> None:
        stream = self._streams.pop(record.stream, None) if record.final else self._streams.get(record.stream)
        if stream is None:
            return
        record.severely_errored_seconds += round(stream.bad_s)
        record.errored_seconds = max(record.errored_seconds, record.severely_errored_seconds)
        mos = stream.mos.mos()
        if stream.lacked_pictures and stream.has_scores and mos is not None:
            record.mos = round(mos, 3)
            record.mos_min = NO_PICTURE if stream.had_no_picture else min(stream.lowest, record.mos)


def _missed_s(gop: Gop) -> float:
    """The time of its own frames that could not be shown, which its score has taken in already."""
    missed = sum(1 for frame in gop.frames if frame.is_lost or not frame.is_decodable)
    return gop.duration_s * missed / len(gop.frames) if missed else 0.0


def _with_wait(mos: float, seconds: float, waited_s: float) -> float:
    """A GOP's score also covers the wait for its frames. A GOP cut short still stands for a second."""
    pooled = PooledMos()
    pooled.add(mos, max(seconds, 1.0))
    pooled.add(NO_PICTURE, waited_s)
    return round(pooled.mos() or NO_PICTURE, 3)
