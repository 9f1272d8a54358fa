"""The RTP packets that wait behind a gap."""

from mypy_extensions import i64

from parsers.rtp import RtpPacket
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.prefetch import prefetch


class HeldPackets:
    """Copies, in order of `sequence`, which is unwrapped here."""

    def __init__(self, context: Context) -> None:
        self.packets: list[RtpPacket] = []
        self._context = context
        self._highest: i64 = -1

    def count(self) -> i64:
        return len(self.packets)

    def find(self, number: i64) -> RtpPacket | None:
        place = self._place_of(number)
        if place == self.count() or self.packets[place].sequence != number:
            return None
        return self.packets[place]

    def whole_packets(self) -> list[RtpPacket]:
        """Those that the capture did not cut."""
        return [packet for packet in self.packets if 0 < packet.size == packet.end - packet.start]

    def add(self, packet: RtpPacket, number: i64) -> None:
        copy = packet.header()
        packet.copy_into(copy)
        copy.sequence = number
        self._context.held_bytes += packet.end - packet.start + HELD_OVERHEAD
        if number > self._highest:
            self._highest = number
            self.packets.append(copy)
        else:
            self.packets.insert(self._place_of(number), copy)

    def take_run(self, first: i64) -> list[RtpPacket]:
        """Remove those that follow one another from `first`, if that is the lowest."""
        length: i64 = 0
        prefetch(self.packets)
        for packet in self.packets:
            if packet.sequence != first + length:
                break
            self._context.held_bytes -= packet.end - packet.start + HELD_OVERHEAD
            length += 1
        run = self.packets[:length]
        self.packets = self.packets[length:]
        if not self.packets:
            self._highest = -1
        return run

    def discard(self) -> None:
        while self.packets:
            self.take_run(self.packets[0].sequence)

    def earliest_arrival(self) -> i64:
        earliest = self.packets[0].arrival
        for packet in self.packets:
            earliest = min(earliest, packet.arrival)
        return earliest

    def _place_of(self, number: i64) -> i64:
        low: i64 = self.count() if number > self._highest else i64(0)
        high = self.count()
        while low < high:
            middle = (low + high) >> 1
            if self.packets[middle].sequence < number:
                low = middle + 1
            else:
                high = middle
        return low
