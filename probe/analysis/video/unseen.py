"""Finds the losses that continuity counters cannot see: a multiple of 16 transport packets."""

from typing import Final

from parsers.octets import signed_step
from parsers.syntax import UNKNOWN
from probe.analysis.clock import SECOND
from probe.analysis.counters.counters import Counters
from probe.analysis.video.display_order import Timeline
from probe.analysis.video.losses import TURN_BYTES
from probe.analysis.video.picture import Gap, Picture

MAX_UNSEEN_FRAMES: Final = 16
LOSSY_SPELL: Final = 5 * SECOND


def unseen_gap(before: Picture, picture: Picture, timeline: Timeline, counters: Counters) -> Gap | None:
    """A skipped timestamp is a loss only if frame_num skips too, or the flow has lost packets of late."""
    skipped = timeline.frames_between(picture.dts, before.dts)
    if not 0 < skipped <= MAX_UNSEEN_FRAMES:
        return None
    is_numbered = picture.frame_num != UNKNOWN and before.frame_num != UNKNOWN and not picture.is_idr
    step = signed_step(picture.frame_num - before.frame_num, timeline.syntax.frame_num_modulus)
    lacks_reference = is_numbered and step != (1 if before.is_reference else 0)
    delivery = counters.delivery
    if not lacks_reference and delivery.time - delivery.last_loss > LOSSY_SPELL:
        return None
    gap = Gap()
    gap.room = skipped
    gap.lost_bytes = TURN_BYTES
    if not delivery.counts_by_continuity:
        return gap
    per_datagram = counters.payloads.media_per_datagram
    gap.packets = (15 + per_datagram) // per_datagram
    gap.bursts = 1
    counters.count_unseen_loss(gap.packets)
    return gap
