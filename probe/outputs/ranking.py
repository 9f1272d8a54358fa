"""What "worst" means, for the table and the pages alike."""

from collections.abc import Iterable, Sequence

import msgspec

from probe.judging.causes import describe_gop, is_uncertain
from probe.judging.incidents.episode import troubled_span
from probe.records import CORRUPT, GopRecord, StreamRecord, ViewRecord

Badness = tuple[int, float, float]
_CLEAN, _OWN_DROPS, _LOSS = range(3)
HARMLESS: Badness = (_CLEAN, 0.0, 0.0)

# The names of the five-grade scale (ITU-T P.910), each from the score that rounds to it.
_GRADES = ((4.5, "excellent"), (3.5, "good"), (2.5, "fair"), (1.5, "poor"))
BEST_MOS, WORST_MOS = 5.0, 1.0
NO_PICTURE: Badness = (_LOSS, BEST_MOS - WORST_MOS, 1.0)
# Most healthy streams carry these, so an overview does not point them out.
ROUTINE_FLAGS = ("partial_gop", "outside_model_range")


def grade(mos: float | None) -> str:
    if mos is None:
        return "unscored"
    return next((name for floor, name in _GRADES if round(mos, 1) >= floor), "bad")


def shown_seconds(gop: GopRecord) -> float:
    """Frames that could not be shown are part of a GOP's duration, but a wait before it is not."""
    seconds = gop.duration_s or 0.0
    spoilt_s = (
        seconds * (gop.frames_damaged or 0) / gop.frames if gop.frames else seconds * bool(lost_for_good(gop))
    )
    return max(seconds - min(gop.frozen_s or 0.0, spoilt_s), 0.0)


def shown_mos(gop: GopRecord) -> float | None:
    """The score without the wait before it, for sums and charts in which that wait has its own place."""
    only_waited = gop.frozen_s and gop.frames_damaged == 0 and CORRUPT not in gop.flags
    return gop.mos_coding if only_waited and gop.mos is not None else gop.mos


def lost_for_good(record: GopRecord | StreamRecord) -> int | None:
    """The lost packets that the picture went without."""
    if record.packets_unrepaired is not None or record.packets_lost is None:
        return record.packets_unrepaired
    return record.packets_lost - (record.packets_repaired or 0)


def loss_after_repair_pct(record: GopRecord | StreamRecord) -> float | None:
    if not record.packets_lost or record.loss_pct is None:
        return record.loss_pct
    return record.loss_pct * ((lost_for_good(record) or 0) / record.packets_lost)


def is_repaired(record: GopRecord | StreamRecord) -> bool:
    """Whether the network lost packets, and the picture went without none."""
    return bool(record.packets_lost) and not lost_for_good(record)


def is_impaired(gop: GopRecord) -> bool:
    """Whether the GOP lost something for good, inherited damage, froze or was not video."""
    is_damaged = lost_for_good(gop) or gop.frames_damaged or gop.frames_lost or gop.lost_bytes
    return bool(is_damaged or gop.frozen_s or CORRUPT in gop.flags)


def has_loss(stream: StreamRecord) -> bool:
    """After repair. Continuity errors are counted before it."""
    return bool(lost_for_good(stream) or stream.frames_lost or (stream.cc_errors and not is_repaired(stream)))


def gop_badness(gop: GopRecord) -> Badness:
    """Larger is worse: the network's loss, then the probe's own drops, then clean GOPs; each by score."""
    kind = _CLEAN if not is_impaired(gop) else _OWN_DROPS if is_uncertain(gop) else _LOSS
    loss = (loss_after_repair_pct(gop) or 0.0) / 100
    if gop.mos is not None:
        return kind, BEST_MOS - gop.mos, (gop.damaged_area or 0.0) + loss
    return kind, 4 * (gop.damaged_area or loss), loss


def stream_badness(stream: StreamRecord) -> Badness:
    """Larger is worse: streams with loss come first, and within each kind the one that sank lowest."""
    kind = _LOSS if has_loss(stream) or stream.frozen_s else _CLEAN
    loss = (loss_after_repair_pct(stream) or 0.0) / 100
    if stream.mos is None:
        return kind, 4 * loss, loss
    return kind, BEST_MOS - (stream.mos_min or stream.mos), BEST_MOS - stream.mos + loss


class Moment(msgspec.Struct, frozen=True, gc=False):
    """A GOP, as much of it as a sentence needs."""

    stream: str
    time: float
    gop: int
    badness: Badness
    mos: float | None
    mos_coding: float | None
    cause: str
    troubled: tuple[float, float]  # the times of its first and last spoilt frames

    @classmethod
    def of(cls, gop: GopRecord) -> "Moment":
        scores = gop.mos, gop.mos_coding
        return cls(
            gop.stream, gop.time, gop.gop, gop_badness(gop), *scores, describe_gop(gop), troubled_span(gop)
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
