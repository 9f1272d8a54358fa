"""ULPFEC inside SRTP, which shows only as packets that follow a frame's last one with its timestamp.

Nothing can be rebuilt from it. But its receiver asks again, until it is answered, for any media that the FEC
could not rebuild. So where FEC is being sent, a short gap that nothing was resent for did no harm.
"""

from collections import deque
from itertools import islice
from typing import Final

from mypy_extensions import i64

from parsers.rtp import RtpPacket
from probe.analysis.clock import NEVER
from probe.analysis.order.playout import Playout

REACH: Final = 48  # packets: the longest mask of RFC 5109
MAX_GAP: Final = 8


class HiddenFec:
    def __init__(self) -> None:
        self._last: i64 = -NEVER  # the number of the last FEC packet

    def takes(self, playout: Playout, packet: RtpPacket, number: i64) -> bool:
        """Empties the packet if it is FEC, so that it counts for no frame."""
        if not playout.ends_frame or packet.marker or packet.timestamp != playout.timestamp():
            return False
        self._last = number
        packet.size = 0
        packet.end = packet.start
        return True

    def explains(self, first: i64, after: RtpPacket, following: deque[RtpPacket]) -> bool:
        """Of the gap from `first` to `after`."""
        if after.sequence - first > MAX_GAP:
            return False
        if first - self._last <= REACH:
            return True
        before = after
        for packet in islice(following, REACH):
            if before.marker and not packet.marker and packet.timestamp == before.timestamp:
                return True
            before = packet
        return False
