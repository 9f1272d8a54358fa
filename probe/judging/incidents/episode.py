"""What is known so far about one episode of trouble."""

from typing import Final

from probe.common.events import (
    CAME_LATE,
    SENDER_PAUSED,
    SENDER_REPLACED,
    SENDER_RESTARTED,
    TOO_SLOW,
    VIDEO_ABSENT,
    Freeze,
    StreamIdentity,
)
from probe.judging.causes import unrepaired
from probe.records import INTACT, UPSTREAM_DAMAGE, GopRecord, IncidentKind, Where

WORST_MOS: Final = 1.0
# What a second counts for in the ranking, against one with no picture at all.
RUINED_WEIGHT: Final = 0.5
STILL_WEIGHT: Final = 0.5
_UPSTREAM_KINDS: Final = ("corrupt", "still", "source_change")
_SENDERS_FAULT: Final = (SENDER_RESTARTED, SENDER_REPLACED, VIDEO_ABSENT)


def freeze_kind(freeze: Freeze) -> IncidentKind:
    return "stall" if freeze.cause in (CAME_LATE, TOO_SLOW) else "outage"


def troubled_span(gop: GopRecord) -> tuple[float, float]:
    """From its first spoilt frame to the end of its last; all of it if the frames do not tell."""
    seconds, states = gop.duration_s or 0.0, gop.frame_states
    if not states or not gop.frames_damaged:
        return gop.time, gop.time + seconds
    first, last = len(states) - len(states.lstrip(INTACT)), len(states.rstrip(INTACT))
    return gop.time + seconds * first / len(states), gop.time + seconds * last / len(states)


def _added(total: int | None, more: int | None) -> int | None:
    return total if more is None else (total or 0) + more


class Episode:
    def __init__(self, id_: str, identity: StreamIdentity, kind: IncidentKind, start_time: float) -> None:
        self.id = id_
        self.identity = identity
        self.kind = kind
        self.start_time = start_time
        self.end_time = start_time
        self.is_ongoing = False
        self.times_told = 0  # while it was open
        self.cause = ""  # a Freeze's, or ready-made words
        self.freeze: Freeze | None = None  # the latest
        self.brief_freezes_s = 0.0  # those that were only a part of its damage
        self.quiet_s = 0.0  # of good video since the last trouble
        self.packets_lost: int | None = None
        self.packets_repaired: int | None = None
        self.packets_unrepaired = 0
        self.frames_damaged: int | None = None
        self.cc_errors = 0
        self.mos_min: float | None = None
        self.is_estimated = False
        self.is_senders_fault = False
        self.has_upstream_damage = False
        self.ruined_s = 0.0  # damaged seconds, each by the share of its quality that was lost

    @property
    def duration_s(self) -> float:
        return max(self.end_time - self.start_time, 0.0)

    @property
    def is_freeze(self) -> bool:
        return self.kind in ("outage", "stall")

    def take_freeze(self, freeze: Freeze) -> None:
        self.freeze, self.quiet_s, self.is_ongoing = freeze, 0.0, not freeze.is_over
        end_time = freeze.start_time + freeze.duration_s
        if self.is_freeze:
            self.kind, self.cause = freeze_kind(freeze), freeze.cause
            self.start_time, self.end_time = freeze.start_time, end_time
        else:
            self.brief_freezes_s += freeze.added_s
            self.end_time = max(self.end_time, end_time)
        if self.is_freeze and freeze.cause != TOO_SLOW:
            self.mos_min = WORST_MOS

    def become_damage(self) -> None:
        self.kind, self.cause, self.brief_freezes_s = "damage", "", self.duration_s

    def take_gop(self, gop: GopRecord) -> None:
        self.quiet_s = 0.0
        self.packets_lost = _added(self.packets_lost, gop.packets_lost)
        self.packets_repaired = _added(self.packets_repaired, gop.packets_repaired)
        self.frames_damaged = _added(self.frames_damaged, gop.frames_damaged)
        self.packets_unrepaired += unrepaired(gop)
        self.cc_errors += gop.cc_errors or 0
        self.is_estimated |= "loss_estimated" in gop.flags
        self.has_upstream_damage |= UPSTREAM_DAMAGE in gop.flags
        if self.cause == CAME_LATE and self.is_estimated:
            self.kind = "outage"  # plain UDP sends nothing again, so what it lost did not come late
        if gop.mos is not None:
            self.mos_min = min(gop.mos, self.mos_min or gop.mos)
        if not self.is_freeze:
            self.end_time = max(self.end_time, troubled_span(gop)[1])
        if self.kind == "damage" or gop.frames_damaged:
            self.ruined_s += max((gop.duration_s or 0.0) - (gop.frozen_s or 0.0), 0.0) * _quality_lost(gop)

    def where(self) -> Where:
        if self.is_senders_fault or self.kind in _UPSTREAM_KINDS or self.cause in _SENDERS_FAULT:
            return "upstream"
        if self.packets_unrepaired or (self.kind == "stall" and self.packets_repaired):
            return "network"
        # Only a count of 0 shows that the network delivered all that it was given.
        is_upstream = self.has_upstream_damage or self.cc_errors or self.cause == SENDER_PAUSED
        return "upstream" if is_upstream and self.packets_lost is not None else "unknown"

    def impact(self) -> float:
        if self.kind == "still":
            return STILL_WEIGHT * self.duration_s
        unseen_s = self.brief_freezes_s if self.kind == "damage" else self.duration_s
        return unseen_s + RUINED_WEIGHT * self.ruined_s


def _quality_lost(gop: GopRecord) -> float:
    if gop.mos is None or gop.mos_coding is None or gop.mos_coding <= WORST_MOS:
        return gop.damaged_area or 0.0
    return max(gop.mos_coding - gop.mos, 0.0) / (gop.mos_coding - WORST_MOS)
