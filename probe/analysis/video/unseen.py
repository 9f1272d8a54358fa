"""Finds the losses that continuity counters cannot see: a multiple of 16 transport packets."""

from typing import Final

from parsers.octets import signed_step
from parsers.syntax import UNKNOWN
from probe.analysis.clock import SECOND
from probe.analysis.transport import Transport
from probe.analysis.video.losses import TURN_BYTES
from probe.analysis.video.picture import Gap, Picture
from probe.analysis.video.timeline import Timeline

MAX_UNSEEN_FRAMES: Final = 16
LOSSY_SPELL: Final = 5 * SECOND


def unseen_gap(before: Picture, picture: Picture, timeline: Timeline, transport: Transport) -> Gap | None:
    """Encoders skip timestamps too, so frame_num must skip as well, or the flow be losing anyway."""
    skipped = timeline.frames_between(picture.dts, before.dts)
    if not 0 < skipped <= MAX_UNSEEN_FRAMES:
        return None
    is_numbered = picture.frame_num != UNKNOWN and before.frame_num != UNKNOWN and not picture.is_idr
    step = signed_step(picture.frame_num - before.frame_num, timeline.syntax.frame_num_modulus)
    lacks_reference = is_numbered and step != (1 if before.is_reference else 0)
    if not lacks_reference and transport.time - transport.last_loss > LOSSY_SPELL:
        return None
    gap = Gap()
    gap.room = skipped
    gap.lost_bytes = TURN_BYTES
    if not transport.counts_by_continuity:
        return gap
    gap.packets = (15 + transport.media_per_datagram) // transport.media_per_datagram
    gap.bursts = 1
    transport.lost_unseen += gap.packets
    return gap
