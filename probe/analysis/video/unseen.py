"""Finds the losses that continuity counters cannot see: a multiple of 16 transport packets."""

from typing import Final

from probe.analysis.clock import SECOND
from probe.analysis.counters.counters import Counters
from probe.analysis.video.display_order import Timeline
from probe.analysis.video.losses import TURN_BYTES
from probe.analysis.video.picture import Gap, Picture

MAX_UNSEEN_FRAMES: Final = 16
LOSSY_SPELL: Final = 5 * SECOND


def is_lossy(counters: Counters) -> bool:
    """The flow has lost packets of late."""
    return counters.delivery.time - counters.delivery.last_loss <= LOSSY_SPELL


def unseen_gap(before: Picture, picture: Picture, timeline: Timeline, counters: Counters) -> Gap | None:
    """Encoders skip timestamps too, so a skip is a loss only while the flow is losing packets anyway."""
    if not is_lossy(counters):
        return None
    skipped = timeline.frames_between(picture.dts, before.dts)
    if not 0 < skipped <= MAX_UNSEEN_FRAMES:
        return None
    gap = Gap()
    gap.room = skipped
    _size_as_one_turn(gap, counters)
    return gap


def reconsider_upstream(gap: Gap, counters: Counters) -> None:
    """Frames that seemed dropped upstream were the network's after all, if it has since lost more."""
    if counters.delivery.counts_by_continuity and is_lossy(counters):
        gap.is_upstream = False
        _size_as_one_turn(gap, counters)


def _size_as_one_turn(gap: Gap, counters: Counters) -> None:
    gap.lost_bytes = TURN_BYTES
    if counters.delivery.counts_by_continuity:
        per_datagram = counters.payloads.media_per_datagram
        gap.packets = (15 + per_datagram) // per_datagram
        gap.bursts = 1
        counters.count_unseen_loss(gap.packets)
