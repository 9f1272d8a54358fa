"""The copies of missing packets that have come, until their turn."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import signed_step
from parsers.rtp import TIMESTAMP_MODULUS, RtpPacket
from probe.analysis.context import HELD_OVERHEAD, Context

MAX_COPIES: Final = 16_384


def kept_copy(packet: RtpPacket, number: i64) -> RtpPacket:
    """With its own bytes, and its sequence number unwrapped."""
    copy = packet.header()
    packet.copy_into(copy)
    copy.sequence = number
    return copy


class Copies:
    def __init__(self, context: Context) -> None:
        self.count: i64 = 0
        self._context = context
        self._numbered: dict[int, RtpPacket] = {}
        self._unnumbered: list[RtpPacket] = []  # encrypted retransmissions, which hide their number

    def has(self, number: i64) -> bool:
        return number in self._numbered

    def has_any_numbered(self) -> bool:
        return len(self._numbered) > 0

    def add(self, packet: RtpPacket, number: i64) -> None:
        """The first copy of a packet is the one that counts."""
        if not self.has(number) and self._has_room():
            copy = self._numbered[number] = kept_copy(packet, number)
            self._count(copy, 1)

    def add_unnumbered(self, packet: RtpPacket) -> None:
        if self._has_room():
            self._unnumbered.append(kept_copy(packet, 0))
            self._count(self._unnumbered[-1], 1)

    def drop(self, number: i64) -> None:
        copy = self._numbered.pop(number, None)
        if copy is not None:
            self._count(copy, -1)

    def between(self, first: i64, end: i64) -> list[RtpPacket]:
        """In order."""
        numbered = self._numbered
        if end - first <= len(numbered):
            return [numbered[number] for number in range(first, end) if number in numbered]
        return [numbered[number] for number in sorted(numbered) if first <= number < end]

    def place_unnumbered(self, first: i64, before: i64, ends_frame: bool, after: RtpPacket) -> None:
        """Gives the gap from `first` to `after` the copies whose timestamps and markers fit into it.

        `before` is the timestamp of the packet before the gap, and `ends_frame` its marker. A sender also
        resends packets that were not lost, to probe the bandwidth, so only what came after the gap counts.
        """
        if not self._unnumbered:
            return
        placed = self.between(first, after.sequence)
        room = after.sequence - first
        span = signed_step(after.timestamp - before, TIMESTAMP_MODULUS)
        ended = {copy.timestamp for copy in placed if copy.marker} | {after.timestamp}
        others: list[RtpPacket] = []
        for copy in self._unnumbered:
            step = signed_step(copy.timestamp - before, TIMESTAMP_MODULUS)
            # A frame that was cut short keeps one place for its last packet.
            owes_end = span != 0 and not ends_frame and before not in ended
            reserved: i64 = 1 if owes_end and not (step == 0 and copy.marker) else 0
            fits = (1 if ends_frame else 0) <= step <= span and not (copy.marker and copy.timestamp in ended)
            if fits and copy.arrival >= after.arrival and len(placed) + reserved < room:
                placed.append(copy)
                if copy.marker:
                    ended.add(copy.timestamp)
            else:
                others.append(copy)
        if len(others) < len(self._unnumbered):
            self._unnumbered = others
            self._renumber(placed, first, before, after)

    def _renumber(self, placed: list[RtpPacket], first: i64, before: i64, after: RtpPacket) -> None:
        for copy in placed:
            self._numbered.pop(copy.sequence, None)
        placed.sort(key=lambda copy: (signed_step(copy.timestamp - before, TIMESTAMP_MODULUS), copy.marker))
        for index, copy in enumerate(placed):
            leads_to_after = copy.timestamp == after.timestamp
            copy.sequence = after.sequence - len(placed) + index if leads_to_after else first + index
            self._numbered[copy.sequence] = copy

    def expire(self, before: i64) -> None:
        """Drops those that came before this time."""
        for copy in [copy for copy in self._numbered.values() if copy.arrival < before]:
            self.drop(copy.sequence)
        self.expire_unnumbered(before)

    def expire_unnumbered(self, before: i64) -> None:
        while self._unnumbered and self._unnumbered[0].arrival < before:
            self._count(self._unnumbered.pop(0), -1)

    def _has_room(self) -> bool:
        return self.count < MAX_COPIES and self._context.can_hold()

    def _count(self, copy: RtpPacket, sign: i64) -> None:
        self.count += sign
        self._context.held_bytes += sign * (copy.end + HELD_OVERHEAD)
