"""What "worst" means, for the table and the pages alike."""

from collections.abc import Iterable, Sequence

import msgspec

from probe.judging.causes import describe_gop
from probe.records import GopRecord, StreamRecord, ViewRecord

Badness = tuple[int, float, float]
_CLEAN, _OWN_DROPS, _LOSS = range(3)
HARMLESS: Badness = (_CLEAN, 0.0, 0.0)

# The names of the five-grade scale (ITU-T P.910), each from the score that rounds to it.
_GRADES = ((4.5, "excellent"), (3.5, "good"), (2.5, "fair"), (1.5, "poor"))
_BEST_MOS = 5.0
# Most healthy streams carry these, so an overview does not point them out.
ROUTINE_FLAGS = ("partial_gop", "outside_model_range")


def grade(mos: float | None) -> str:
    if mos is None:
        return "unscored"
    return next((name for floor, name in _GRADES if round(mos, 1) >= floor), "bad")


def is_impaired(gop: GopRecord) -> bool:
    """Whether the GOP lost something or inherited damage."""
    return bool(gop.packets_lost or gop.frames_damaged or gop.frames_lost or gop.lost_bytes)


def has_loss(stream: StreamRecord) -> bool:
    return bool(stream.packets_lost or stream.frames_lost or stream.cc_errors)


def gop_badness(gop: GopRecord) -> Badness:
    """Larger is worse: the network's loss, then the probe's own drops, then clean GOPs; each by score."""
    kind = _CLEAN if not is_impaired(gop) else _OWN_DROPS if "capture_drops" in gop.flags else _LOSS
    loss = (gop.loss_pct or 0.0) / 100
    if gop.mos is not None:
        return kind, _BEST_MOS - gop.mos, (gop.damaged_area or 0.0) + loss
    return kind, 4 * (gop.damaged_area or loss), loss


def stream_badness(stream: StreamRecord) -> Badness:
    """Larger is worse: streams with loss come first, and within each kind the one that sank lowest."""
    kind = _LOSS if has_loss(stream) else _CLEAN
    loss = (stream.loss_pct or 0.0) / 100
    if stream.mos is None:
        return kind, 4 * loss, loss
    return kind, _BEST_MOS - (stream.mos_min or stream.mos), _BEST_MOS - stream.mos + loss


class Moment(msgspec.Struct, frozen=True, gc=False):
    """A GOP, as much of it as a sentence needs."""

    stream: str
    time: float
    gop: int
    badness: Badness
    mos: float | None
    mos_coding: float | None
    cause: str

    @classmethod
    def of(cls, gop: GopRecord) -> "Moment":
        return cls(
            gop.stream, gop.time, gop.gop, gop_badness(gop), gop.mos, gop.mos_coding, describe_gop(gop)
        )

    @property
    def impaired(self) -> bool:
        return self.badness[0] != _CLEAN

    @property
    def own_drops(self) -> bool:
        return self.badness[0] == _OWN_DROPS


def worst_moments(worst_by_stream: Iterable[Sequence[Moment]], limit: int) -> list[Moment]:
    """The worst impaired moments, worst first. Each stream's worst is chosen before any stream's second."""
    candidates = [(place, m) for worst in worst_by_stream for place, m in enumerate(worst) if m.impaired]
    candidates.sort(key=lambda entry: (entry[1].time, entry[1].stream))
    candidates.sort(key=lambda entry: (entry[0] == 0, entry[1].badness), reverse=True)
    return sorted((moment for _, moment in candidates[:limit]), key=lambda m: m.badness, reverse=True)


def lowest_score(moments: Iterable[Moment]) -> Moment | None:
    scored = (moment for moment in moments if moment.mos is not None)
    return min(scored, key=lambda moment: (moment.mos, moment.time, moment.stream), default=None)


def worse_view(first: ViewRecord, second: ViewRecord) -> ViewRecord:
    if second.psnr_db is not None and (first.psnr_db is None or second.psnr_db < first.psnr_db):
        return second
    return first
